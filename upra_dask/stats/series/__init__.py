"""From blocks of coordinates to the series that are analysed."""
