// Included by cap.fe: six triangles that make_disk turns into a mesh of the
// unit disk with a fixed rim.

vertices
1  1    0         0 fixed
2  1/2  sqrt(3)/2 0 fixed
3 -1/2  sqrt(3)/2 0 fixed
4 -1    0         0 fixed
5 -1/2 -sqrt(3)/2 0 fixed
6  1/2 -sqrt(3)/2 0 fixed
7  0    0         0

edges
1 1 2 fixed
2 2 3 fixed
3 3 4 fixed
4 4 5 fixed
5 5 6 fixed
6 6 1 fixed
7 7 1
8 7 2
9 7 3
10 7 4
11 7 5
12 7 6

faces
1 7 1 -8
2 8 2 -9
3 9 3 -10
4 10 4 -11
5 11 5 -12
6 12 6 -7
