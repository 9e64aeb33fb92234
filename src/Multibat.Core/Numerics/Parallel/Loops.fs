/// Parallel loops over single indices, with the body inlined.
module internal Multibat.Core.Loops

open System

/// Elements in a piece: enough to hide its dispatch, few enough to stay in cache.
[<Literal>]
let Grain = 8192

let inline each (workers: Workers) (length: int) ([<InlineIfLambda>] body: int -> unit) : unit =
    workers.Ranges(
        length,
        Grain,
        fun first last ->
            for index in first .. last - 1 do
                body index
    )

let inline init (workers: Workers) (length: int) ([<InlineIfLambda>] value: int -> 'T) : 'T[] =
    let values = Pages.zerosBy<'T> workers length
    each workers length (fun index -> values[index] <- value index)
    values

let inline map (workers: Workers) ([<InlineIfLambda>] convert: 'T -> 'U) (source: 'T[]) : 'U[] =
    init workers source.Length (fun index -> convert source[index])

let inline sum (workers: Workers) (length: int) ([<InlineIfLambda>] term: int -> float) : float =
    let piece (first: int) (last: int) : float =
        let mutable total = 0.0
        for index in first .. last - 1 do
            total <- total + term index
        total
    workers.MapRanges(length, Grain, piece) |> Array.sum

/// The largest term, or NaN if any is.
let inline largest (workers: Workers) (length: int) ([<InlineIfLambda>] term: int -> float) : float =
    let piece (first: int) (last: int) : float =
        let mutable best = -infinity
        for index in first .. last - 1 do
            let value = term index
            if not (value <= best) then
                best <- Math.Max(best, value)
        best
    workers.MapRanges(length, Grain, piece) |> Array.fold (fun a b -> Math.Max(a, b)) -infinity

/// As Array.concat.
let concat (workers: Workers) (parts: 'T[][]) : 'T[] =
    let starts = Array.zeroCreate<int>(parts.Length + 1)
    for part in 0 .. parts.Length - 1 do
        starts[part + 1] <- starts[part] + parts[part].Length
    let whole = Pages.zerosBy workers starts[parts.Length]
    workers.Each(parts.Length, (fun part -> parts[part].CopyTo(whole, starts[part])))
    whole

/// The indices below `length` that pass the test, in order.
let inline where (workers: Workers) (length: int) ([<InlineIfLambda>] test: int -> bool) : int[] =
    let piece (first: int) (last: int) : int[] =
        let found = Buffers.ArrayPool<int>.Shared.Rent Grain
        let mutable count = 0
        for index in first .. last - 1 do
            found[count] <- index
            count <- count + (if test index then 1 else 0)
        let kept = Array.sub found 0 count
        Buffers.ArrayPool<int>.Shared.Return found
        kept
    workers.MapRanges(length, Grain, piece) |> concat workers

let copy (workers: Workers) (source: 'T[]) : 'T[] =
    let values = Pages.zerosBy workers source.Length
    workers.Ranges(source.Length, 4 * Grain, (fun first last -> Array.Copy(source, first, values, first, last - first)))
    values

/// Sets the first entries of an array to zero.
let clear (workers: Workers) (values: 'T[]) (length: int) : unit =
    workers.Ranges(length, Grain, (fun first last -> Array.Clear(values, first, last - first)))
