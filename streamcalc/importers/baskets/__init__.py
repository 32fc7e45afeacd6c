"""Lists of members and providers' weights sheets, to the basket of a start date or a rebalance."""
