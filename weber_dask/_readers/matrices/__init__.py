"""Tables and arrays of distances from points to sites, joined to the input and the site files by ids."""
