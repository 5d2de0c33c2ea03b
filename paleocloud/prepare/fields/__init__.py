"""From gridded files to a field: averaging, masks, regions and regridding."""
