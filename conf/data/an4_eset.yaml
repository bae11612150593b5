# B C D E G P T V Z, cut from AN4 by alignment on first use.
name: an4_eset
root: null  # of AN4 itself
url: null
