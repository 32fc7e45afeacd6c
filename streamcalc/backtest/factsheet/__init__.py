"""factsheet.html: one self-contained page on how a back-tested index did."""
