namespace Multibat.Core

/// Gaussian elimination for a small or banded graph Laplacian plus a diagonal. Each pivot is summed from the weights
/// that remain (Grassmann, Taksar and Heyman), so nothing cancels however weakly a part of the graph is grounded.
///
/// `later[k]` holds the weights from node k to k + 1, k + 2 and so on, and reaches at least as far as the row before.
/// It is overwritten.
[<Sealed>]
type internal DirectLevel(later: float[][], shift: float32[]) =
    let count = later.Length

    let pivots =
        let ground = Array.map float shift
        Array.init count (fun k ->
            let row = later[k]
            let pivot = ground[k] + Array.sum row
            for i in 0 .. row.Length - 1 do
                if row[i] > 0.0 then
                    let share, other = row[i] / pivot, later[k + 1 + i]
                    ground[k + 1 + i] <- ground[k + 1 + i] + share * ground[k]
                    for j in i + 1 .. row.Length - 1 do
                        other[j - i - 1] <- other[j - i - 1] + share * row[j]
            if pivot > 0.0 then 1.0 / pivot else 0.0)

    let work = Array.zeroCreate<float> count

    /// b and x may be one array.
    member _.Solve(b: float32[], x: float32[]) : unit =
        for k in 0 .. count - 1 do
            work[k] <- float b[k]
        for k in 0 .. count - 1 do
            let row, share = later[k], work[k] * pivots[k]
            for i in 0 .. row.Length - 1 do
                work[k + 1 + i] <- work[k + 1 + i] + row[i] * share
        for k in count - 1 .. -1 .. 0 do
            let row = later[k]
            let mutable sum = work[k]
            for i in 0 .. row.Length - 1 do
                sum <- sum + row[i] * work[k + 1 + i]
            work[k] <- sum * pivots[k]
            x[k] <- float32 work[k]
