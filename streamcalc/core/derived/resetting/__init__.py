"""The kinds that run from one reset to the next: blends, hedged indices and dividend points."""
