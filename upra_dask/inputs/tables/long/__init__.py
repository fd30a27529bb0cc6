"""Long tables, with a row for each time and series: knowing one, and making it wide."""
