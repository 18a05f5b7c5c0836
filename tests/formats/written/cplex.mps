* ENCODING=ISO-8859-1
NAME          
ROWS
 N  obj1    
 G  c1      
 G  c2      
 E  c3      
COLUMNS
    MARK0000  'MARKER'                 'INTORG'
    a         obj1                           -3
    a         c1                              1
    a         c2                              1
    b         obj1                            2
    b         c1                              1
    b         c3                              2
    k         obj1                           -1
    k         c1                              1
    k         c3                              1
    MARK0001  'MARKER'                 'INTEND'
    y         obj1                          0.5
    y         c2                             -1
    y         c3                              1
RHS
    rhs       obj1                           -5
    rhs       c1                              1
    rhs       c2                           -1.5
    rhs       c3                              4
RANGES
    rng       c1                              2
BOUNDS
 BV bnd       a       
 BV bnd       b       
 LO bnd       k                              -2
 UP bnd       k                               5
 FR bnd       y       
QMATRIX
    a         b                              -5
    a         k                               2
    b         a                              -5
    k         a                               2
    y         y                               2
ENDATA
