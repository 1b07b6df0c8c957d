"""`make chaos`: faults on real servers, then a check that no event or order was lost or doubled."""
