"""Pages and pictures. Private; the public helpers are in `edgeisvd.plot`."""
