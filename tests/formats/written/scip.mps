* SCIP STATISTICS
*   Problem name     : model
*   Variables        : 5 (2 binary, 1 integer, 0 implicit integer, 2 continuous)
*   Constraints      : 4
NAME          model
OBJSENSE
  MAX
ROWS
 N  Obj 
 L  quadobj 
 L  c2 
 G  c3 
 E  c4 
COLUMNS
    INTSTART    'MARKER'                              'INTORG'                             
    a           Obj                                0  quadobj                           -3 
    a           c3                                 1  c2                                 1 
    b           quadobj                            2  Obj                                0 
    b           c2                                 1  c4                                 2 
    k           Obj                                0  quadobj                           -1 
    k           c4                                 1  c2                                 1 
    INTEND      'MARKER'                              'INTEND'                             
    y           quadobj                          0.5  c3                                -1 
    y           Obj                                0  c4                                 1 
    quadobjvar  Obj                                1  quadobj                            1 
RHS
    RHS         quadobj                            0  c2                                 3 
    RHS         c3                              -1.5  c4                                 4 
    RHS         Obj                               -5 
RANGES
    RANGE       c2                                 2 
BOUNDS
 BV Bound       a                                    
 BV Bound       b                                    
 LO Bound       k                                 -2 
 UP Bound       k                                  5 
 FR Bound       y                                    
 FR Bound       quadobjvar                           
QCMATRIX quadobj
    a           b                               -2.5 
    b           a                               -2.5 
    a           k                                  1 
    k           a                                  1 
    y           y                                0.5 
    y           y                                0.5 
ENDATA