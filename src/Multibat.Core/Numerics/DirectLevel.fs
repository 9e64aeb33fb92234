namespace Multibat.Core

/// Direct solution of a small graph Laplacian plus a diagonal. Each pivot is summed from the weights that remain
/// (Grassmann, Taksar and Heyman), so nothing cancels however weakly a part of the graph is held.
[<Sealed>]
type internal DirectLevel(weights: float[][], shift: float32[]) =
    let count = weights.Length

    let pivots =
        let ground = Array.map float shift
        Array.init count (fun k ->
            let row = weights[k]
            let mutable pivot = ground[k]
            for j in k + 1 .. count - 1 do
                pivot <- pivot + row[j]
            for i in k + 1 .. count - 1 do
                if row[i] > 0.0 then
                    let share, other = row[i] / pivot, weights[i]
                    ground[i] <- ground[i] + share * ground[k]
                    for j in i + 1 .. count - 1 do
                        other[j] <- other[j] + share * row[j]
            if pivot > 0.0 then 1.0 / pivot else 0.0)

    let work = Array.zeroCreate<float> count

    member _.Solve(b: float32[], x: float32[]) : unit =
        for k in 0 .. count - 1 do
            work[k] <- float b[k]
        for k in 0 .. count - 1 do
            let row, share = weights[k], work[k] * pivots[k]
            for i in k + 1 .. count - 1 do
                work[i] <- work[i] + row[i] * share
        for k in count - 1 .. -1 .. 0 do
            let row = weights[k]
            let mutable sum = work[k]
            for j in k + 1 .. count - 1 do
                sum <- sum + row[j] * work[j]
            work[k] <- sum * pivots[k]
            x[k] <- float32 work[k]
