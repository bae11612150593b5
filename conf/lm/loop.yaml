# Any word after any other, all equally likely.
kind: loop
