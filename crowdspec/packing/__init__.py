"""Set packing: choose candidates so that no driver and no task is used twice."""
