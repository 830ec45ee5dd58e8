name: trials
