NAME 
OBJSENSE MAX
ROWS
 N  OBJ
 E  span[0] 
 G  R1      
 E  R2      
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    a[0,1]    OBJ       3
    a[0,1]    span[0]   1
    a[0,1]    R1        1
    b         OBJ       -2
    b         span[0]   1
    b         R2        2
    k         OBJ       1
    k         span[0]   1
    k         R2        1
    MARKER    'MARKER'                 'INTEND'
    y         OBJ       -0.5
    y         R1        -1
    y         R2        1
    Rgspan[0]  span[0]   1
RHS
    RHS1      OBJ       -5
    RHS1      span[0]   3
    RHS1      R1        -1.5
    RHS1      R2        4
BOUNDS
* Note: variable lower bounds are 0 unless specified otherwise
 BV BND1      a[0,1]  
 BV BND1      b       
 LO BND1      k         -2
 UP BND1      k         5
 FR BND1      y       
 UP BND1      Rgspan[0]  2
QUADOBJ
    a[0,1]    b         5
    a[0,1]    k         -2
    y         y         -2
ENDATA
