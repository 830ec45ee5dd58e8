name: control
