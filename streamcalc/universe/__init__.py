"""Makes a review's universe: a table of securities, with the traded figures that daily files give."""
