name: tlearning
