name: restart
