"""Find three changes in 5 of 2,000 heavy-tailed coordinates, and draw them."""

import upra_dask

signal = upra_dask.simulate.mean_changes(n=600, d=2000, noise="t")
result = upra_dask.detect(signal.data)

print(result)
print("True changes:", signal.change_points.tolist())
result.plot().savefig("quick_start.png")
