namespace Multibat.Core

/// A many-to-one map, sorted by target so that threads can add into one array without a race.
type internal Scatter =
    {
        Sources: int[]
        Targets: int[]
        /// Where each piece of work starts; no target lies in two pieces.
        Pieces: int[]
    }

module internal Scatter =

    /// A piece of work holds about this many sources.
    let private sourcesPerPiece = 4096

    /// Calls `visit index key`, from the last index down, for the keys from `from` up to `until`, which are one
    /// thread's part. For each block of `Loops.Grain` indices, `parts` has a bit set for each part that has keys in
    /// that block.
    let inline private backwards
        (keys: int[], parts: uint64[])
        (part: int, from: int, until: int)
        ([<InlineIfLambda>] visit: int -> int -> unit)
        : unit =
        for piece in parts.Length - 1 .. -1 .. 0 do
            if parts[piece] >>> part &&& 1UL = 1UL then
                for index in min keys.Length ((piece + 1) * Loops.Grain) - 1 .. -1 .. piece * Loops.Grain do
                    if uint32 (keys[index] - from) < uint32 (until - from) then
                        visit index keys[index]

    /// A stable counting sort of the indices whose key is not negative. Returns where each key's run starts, and the
    /// sorted indices. Each thread takes a range of keys, and reads only the blocks of indices that hold some. On a
    /// grid those are few.
    let bucket (workers: Workers) (keyCount: int) (keys: int[]) : int[] * int[] =
        let parts = System.Math.Clamp(min keyCount (keys.Length / (4 * Loops.Grain)), 1, min 64 workers.Threads)
        // A key's part is key · scale / 2³².
        let scale = (int64 parts <<< 32) / int64 (max 1 keyCount)
        let cut (part: int) : int =
            int (min (int64 keyCount) (((int64 part <<< 32) + scale - 1L) / scale))
        let partsIn (first: int) (last: int) : uint64 =
            let mutable found = if parts = 1 then 1UL else 0UL
            for index in first .. (if parts = 1 then first else last) - 1 do
                found <- found ||| (uint64 (uint32 ~~~keys[index] >>> 31) <<< int (int64 keys[index] * scale >>> 32))
            found
        let holds, starts =
            workers.MapRanges(keys.Length, Loops.Grain, partsIn), Pages.zerosBy<int> workers (keyCount + 1)
        let count (part: int) : int =
            backwards (keys, holds) (part, cut part, cut (part + 1)) (fun _ key -> starts[key] <- starts[key] + 1)
            let mutable sum = 0
            for key in cut part .. cut (part + 1) - 1 do
                sum <- sum + starts[key]
                starts[key] <- sum
            sum
        let offsets = workers.Map(parts, count) |> Array.scan (+) 0
        let order = Pages.zerosBy<int> workers offsets[parts]
        let fill (part: int) : unit =
            for key in cut part .. (if part = 0 then 0 else cut (part + 1)) - 1 do
                starts[key] <- starts[key] + offsets[part]
            backwards (keys, holds) (part, cut part, cut (part + 1)) (fun index key ->
                starts[key] <- starts[key] - 1
                order[starts[key]] <- index)
        workers.Each(parts, fill)
        starts[keyCount] <- order.Length
        starts, order

    /// Source s goes to targets[s], or nowhere if that is negative.
    let create (workers: Workers) (targetCount: int) (targets: int[]) : Scatter =
        let starts, sources = bucket workers (if targets.Length = 0 then 0 else targetCount) targets
        let sorted = sources |> Loops.map workers (fun source -> targets[source])
        let cuts = [| for first in 0..sourcesPerPiece .. sources.Length - 1 -> starts[sorted[first]] |]
        { Sources = sources
          Targets = sorted
          Pieces = Array.append cuts [| sources.Length |] }

    /// Calls `add target source` for the sources of the targets below `limit`, and perhaps a few more. Calls for one
    /// target come from one thread, in order.
    let inline runBelow
        (workers: Workers)
        (scatter: Scatter)
        (limit: int)
        ([<InlineIfLambda>] add: int -> int -> unit)
        : unit =
        workers.Each(
            scatter.Pieces.Length - 1,
            fun piece ->
                let sources, targets, first = scatter.Sources, scatter.Targets, scatter.Pieces[piece]
                if targets[first] < limit then
                    for entry in first .. scatter.Pieces[piece + 1] - 1 do
                        add (Simd.at targets entry) (Simd.at sources entry)
        )

    let inline run (workers: Workers) (scatter: Scatter) ([<InlineIfLambda>] add: int -> int -> unit) : unit =
        runBelow workers scatter System.Int32.MaxValue add
