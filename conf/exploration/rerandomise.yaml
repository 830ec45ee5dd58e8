name: rerandomise
