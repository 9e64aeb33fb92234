namespace Multibat.Core

open System.Numerics

/// The pattern of a sparse matrix in sliced ELLPACK form (Kreutzer and others 2014). A slice holds as many rows as a
/// vector has lanes, padded to the longest of them, and stores their first entries side by side, then their second
/// ones, and so on. A product then only reads from scattered places, and writes whole vectors.
type internal SlicedRows =
    {
        /// Each slice's first entry, and the end of the last.
        Starts: int[]
        Columns: int[]
    }

    /// The number of rows, which is padded.
    member this.Count: int = (this.Starts.Length - 1) * Vector<float32>.Count

module internal SlicedRows =

    /// Builds the pattern from a list of entries in coordinate form. Also returns, for each stored entry, its index in
    /// that list, or -1 for padding. An entry whose row is negative is left out. `padding` gives the column of a row's
    /// padding.
    let create
        (workers: Workers)
        (count: int)
        (rows: int[], columns: int[])
        (padding: int -> int)
        : SlicedRows * int[] =
        let lanes, (firsts, order) = Vector<float32>.Count, Scatter.bucket workers count rows
        let starts = Array.zeroCreate<int>(count / lanes + 1)
        for slice in 0 .. count / lanes - 1 do
            let mutable longest = 0
            for row in slice * lanes .. (slice + 1) * lanes - 1 do
                longest <- max longest (firsts[row + 1] - firsts[row])
            starts[slice + 1] <- starts[slice] + longest * lanes
        let placed, sources =
            Pages.zerosBy<int> workers (Array.last starts), Pages.zerosBy<int> workers (Array.last starts)
        Loops.each workers count (fun row ->
            let slice, spare = row / lanes, padding row
            let mutable next = firsts[row]
            for entry in starts[slice] + row % lanes .. lanes .. starts[slice + 1] - 1 do
                sources[entry] <- if next < firsts[row + 1] then order[next] else -1
                placed[entry] <- if next < firsts[row + 1] then columns[order[next]] else spare
                next <- next + 1)
        { Starts = starts; Columns = placed }, sources

    /// The pattern that holds each of some pairs in the rows of both its nodes, and the pair of each entry, or -1. The
    /// padding lies on the diagonal.
    let ofPairs (workers: Workers) (count: int) (pairs: Pairs) : SlicedRows * int[] =
        let rows, sources = create workers count (Array.append pairs.From pairs.To, Array.append pairs.To pairs.From) id
        Loops.each workers sources.Length (fun entry ->
            if sources[entry] >= pairs.From.Length then
                sources[entry] <- sources[entry] - pairs.From.Length)
        rows, sources

    /// Adds `term entry` to a vector over the entries of the slice that starts with a row.
    let inline sum
        (starts: int[])
        (row: int)
        (initial: Vector<float32>)
        ([<InlineIfLambda>] term: int -> Vector<float32>)
        : Vector<float32> =
        let slice = int (uint32 row / uint32 Vector<float32>.Count)
        let last = Simd.at starts (slice + 1)
        let mutable entry = Simd.at starts slice
        let mutable total = initial
        while entry < last do
            total <- total + term entry
            entry <- entry + Vector<float32>.Count
        total

    /// Calls `visit entry` at each vector of entries of the slice that starts with a row.
    let inline over (starts: int[]) (row: int) ([<InlineIfLambda>] visit: int -> unit) : unit =
        let slice = int (uint32 row / uint32 Vector<float32>.Count)
        Simd.over32 (Simd.at starts slice) (Simd.at starts (slice + 1)) visit

    /// Calls `visit entry` for each entry of one row, with its padding.
    let inline forRow (rows: SlicedRows) (row: int) ([<InlineIfLambda>] visit: int -> unit) : unit =
        let lanes = Vector<float32>.Count
        for entry in rows.Starts[row / lanes] + row % lanes .. lanes .. rows.Starts[row / lanes + 1] - 1 do
            visit entry

/// A graph whose nodes lie in the cells of a grid, any number to a cell.
type internal SparseGraph =
    {
        Rows: SlicedRows
        /// By entry: the axis along which its edge mostly runs.
        Axes: byte[]
        /// By node: its cell, or -1 for padding.
        Cells: int[]
        /// The first row of each block of neighbouring nodes, and the end of the last. A block is a piece of work.
        Blocks: int[]
    }

    /// Calls `body first last` for the blocks that start below a row.
    member this.EachBlock(workers: Workers, below: int, body: int -> int -> unit) : unit =
        let blocks, found = this.Blocks, System.Array.BinarySearch(this.Blocks, below)
        workers.For(below).Each(max found ~~~found, (fun block -> body blocks[block] blocks[block + 1]))
