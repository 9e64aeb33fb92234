namespace Multibat.Core

/// A many-to-one map, sorted by target so that threads can add into one array without meeting.
type internal Scatter =
    { Sources: int[]
      Targets: int[]
      /// Where each piece of work starts; no target lies in two pieces.
      Pieces: int[] }

module internal Scatter =

    /// Counting sort of the indices whose key is not negative: where each key's run starts, and the indices.
    let bucket (keyCount: int) (keys: int[]) : int[] * int[] =
        let starts = Array.zeroCreate<int> (keyCount + 1)
        for key in keys do
            if key >= 0 then
                starts[key + 1] <- starts[key + 1] + 1
        for key in 1..keyCount do
            starts[key] <- starts[key] + starts[key - 1]
        let next = Array.copy starts
        let order = Array.zeroCreate<int> starts[keyCount]
        for index in 0 .. keys.Length - 1 do
            let key = keys[index]
            if key >= 0 then
                order[next[key]] <- index
                next[key] <- next[key] + 1
        starts, order

    /// Source s goes to targets[s], or nowhere if that is negative.
    let create (targetCount: int) (targets: int[]) : Scatter =
        let starts, sources = bucket targetCount targets
        let sorted = sources |> Array.map (fun source -> targets[source])
        let cuts = [| for first in 0 .. Loops.Grain .. sources.Length - 1 -> starts[sorted[first]] |]
        { Sources = sources; Targets = sorted; Pieces = Array.append cuts [| sources.Length |] }

    /// Calls `add target source` for each source; calls for one target come from one thread, in order.
    let inline run (team: Team) (scatter: Scatter) ([<InlineIfLambda>] add: int -> int -> unit) : unit =
        team.Each(
            scatter.Pieces.Length - 1,
            fun piece ->
                let sources, targets = scatter.Sources, scatter.Targets
                for entry in scatter.Pieces[piece] .. scatter.Pieces[piece + 1] - 1 do
                    add targets[entry] sources[entry]
        )
