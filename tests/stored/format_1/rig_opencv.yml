%YAML 1.2
---
Kc: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 2700., 0., 1., 0., 2701., 0.5, 0., 0., 1. ]
kc: !!opencv-matrix
   rows: 5
   cols: 1
   dt: d
   data: [ -0.10000000000000001, 0.20000000000000001, 0.001, -0.002,
       0.029999999999999999 ]
Kp: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 90., 0., 32., 0., 91., 50., 0., 0., 1. ]
kp: !!opencv-matrix
   rows: 5
   cols: 1
   dt: d
   data: [ 0., 0., 0., 0., 0. ]
Rp: !!opencv-matrix
   rows: 3
   cols: 3
   dt: d
   data: [ 0.80000000000000004, 0., 0.59999999999999998, 0., 1., 0.,
       -0.59999999999999998, 0., 0.80000000000000004 ]
Tp: !!opencv-matrix
   rows: 3
   cols: 1
   dt: d
   data: [ -200., 1., 2. ]
frameWidth: 3
frameHeight: 2
screenResX: 64
screenResY: 48
