namespace Multibat.Core

/// A many-to-one map, sorted by target so that threads can add into one array without meeting.
type internal Scatter =
    {
        Sources: int[]
        Targets: int[]
        /// Where each piece of work starts; no target lies in two pieces.
        Pieces: int[]
    }

module internal Scatter =

    /// Counting sort of the indices whose key is not negative: where each key's run starts, and the indices.
    let bucket (keyCount: int) (keys: int[]) : int[] * int[] =
        let starts = Pages.zeros<int>(keyCount + 1)
        for key in keys do
            if key >= 0 then
                starts[key] <- starts[key] + 1
        for key in 1..keyCount do
            starts[key] <- starts[key] + starts[key - 1]
        let order = Pages.zeros<int> starts[keyCount]
        for index in keys.Length - 1 .. -1 .. 0 do
            let key = keys[index]
            if key >= 0 then
                starts[key] <- starts[key] - 1
                order[starts[key]] <- index
        starts, order

    /// Source s goes to targets[s], or nowhere if that is negative.
    let create (targetCount: int) (targets: int[]) : Scatter =
        let starts, sources = bucket (if targets.Length = 0 then 0 else targetCount) targets
        let sorted = Pages.zeros<int> sources.Length
        for entry in 0 .. sources.Length - 1 do
            sorted[entry] <- targets[sources[entry]]
        let cuts = [| for first in 0..4096 .. sources.Length - 1 -> starts[sorted[first]] |]
        { Sources = sources
          Targets = sorted
          Pieces = Array.append cuts [| sources.Length |] }

    /// Calls `add target source` for the sources of the targets below `limit`, and perhaps a few more. Calls for one
    /// target come from one thread, in order.
    let inline runBelow
        (team: Team)
        (scatter: Scatter)
        (limit: int)
        ([<InlineIfLambda>] add: int -> int -> unit)
        : unit =
        team.Each(
            scatter.Pieces.Length - 1,
            fun piece ->
                let sources, targets, first = scatter.Sources, scatter.Targets, scatter.Pieces[piece]
                if targets[first] < limit then
                    for entry in first .. scatter.Pieces[piece + 1] - 1 do
                        add (Simd.at targets entry) (Simd.at sources entry)
        )

    let inline run (team: Team) (scatter: Scatter) ([<InlineIfLambda>] add: int -> int -> unit) : unit =
        runBelow team scatter System.Int32.MaxValue add
