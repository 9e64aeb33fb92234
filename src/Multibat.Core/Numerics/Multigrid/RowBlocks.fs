/// A sparse matrix's rows in blocks, coloured so that blocks of one colour share no entry and can be swept at once.
module internal Multibat.Core.RowBlocks

/// Greedy graph colouring. Takes the earlier blocks that each block touches, and returns the blocks of each colour.
let greedily (neighbours: int[][]) : int[][] =
    let colours, blocks = Array.zeroCreate<int> neighbours.Length, ResizeArray<ResizeArray<int>>()
    for block in 0 .. neighbours.Length - 1 do
        let taken = Array.zeroCreate<bool>(blocks.Count + 1)
        for other in neighbours[block] do
            taken[colours[other]] <- true
        colours[block] <- System.Array.IndexOf(taken, false)
        if colours[block] = blocks.Count then
            blocks.Add(ResizeArray())
        blocks[colours[block]].Add block
    Array.init blocks.Count (fun own -> blocks[own].ToArray())

/// Cuts the rows into blocks of 256 to 2048, and colours those. Returns the number of rows in a block, and the blocks
/// of each colour.
let colour (workers: Workers) (rows: SparseRows) : int * int[][] =
    let starts, columns, count = rows.Starts, rows.Columns, rows.Starts.Length - 1
    let shift = System.Math.Clamp(System.Int32.Log2 count - 6, 8, 11)
    let earlier (first: int) (last: int) : int[] =
        let touched = Array.zeroCreate<bool>((count >>> shift) + 1)
        for entry in starts[first] .. starts[last] - 1 do
            touched[columns[entry] >>> shift] <- true
        Grid.where (first >>> shift) (fun block -> touched[block])
    1 <<< shift, greedily (workers.MapRanges(count, 1 <<< shift, earlier))
