namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// The scalar results at one time, which step control and the limits are computed from.
[<Struct>]
type internal Reading =
    {
        Time: float
        Voltage: float
        Current: float
        Overpotential: float
        StateOfCharge: float
        Plated: float
        /// The dead lithium over the negative electrode's capacity.
        Dead: float
        /// C/m² since the start.
        Charge: float
    }

/// Backward difference formulas, and the linear combinations of past states, newest first, that they need.
module internal Bdf =

    /// The weights that extrapolate a polynomial through values at some times.
    let extrapolation (times: float[]) (at: float) : float[] =
        times
        |> Array.mapi (fun k own ->
            times
            |> Array.removeAt k
            |> Array.fold (fun weight other -> weight * (at - other) / (own - other)) 1.0)

    /// The two-step backward difference formula as an implicit Euler step from a combined history.
    let secondOrder (dt: float) (previous: float) (boundary: Boundary) : TimeStep =
        let ratio = dt / previous
        let lead = 1.0 + 2.0 * ratio
        { Dt = dt * (1.0 + ratio) / lead
          Weights = [| 1.0 + ratio * ratio / lead; -ratio * ratio / lead |]
          Boundary = boundary }

    /// The second stage of Alexander's diagonally implicit Runge-Kutta method, after an Euler step of `previous`. It is
    /// of second order over both if that took the share 1 − 1 / √2 of them.
    let secondStage (dt: float) (previous: float) (boundary: Boundary) : TimeStep =
        let own = min previous dt
        let ahead = (dt - own) / previous
        { Dt = own; Weights = [| 1.0 + ahead; -ahead |]; Boundary = boundary }

    let euler (dt: float) (boundary: Boundary) : TimeStep =
        { Dt = dt; Weights = [| 1.0 |]; Boundary = boundary }

    /// The sum of `term index value` over the vectors from first up to last, with value = Σ_k weights_k arrays_k. There
    /// are at most three weights, which sum to 1. Differences keep equal values exactly equal.
    let inline private mix
        (weights: float[], arrays: float[][])
        (first: int, last: int)
        ([<InlineIfLambda>] term: int -> Vector<float> -> Vector<float>)
        : float =
        let inline older (k: int) : float[] = arrays[min k (weights.Length - 1)]
        let inline weight (k: int) : Vector<float> =
            Vector<float>(if k < weights.Length then weights[k] else 0.0)
        let newest, second, third, ofSecond, ofThird = arrays[0], older 1, older 2, weight 1, weight 2
        total first last (fun i ->
            let own = load newest i
            term i (own + (load second i - own) * ofSecond + (load third i - own) * ofThird))

    /// Sets the first `count` arrays of `target` to the combination of the states'.
    let combine (workers: Workers) (weights: float[]) (states: State[]) (target: State) (count: int) : unit =
        let sources, targets = states |> Array.map _.Arrays, target.Arrays
        for block in 0 .. count - 1 do
            let arrays, result = sources |> Array.map (fun source -> source[block]), targets[block]
            let inline keep (i: int) (value: Vector<float>) : Vector<float> =
                store result i value
                Vector<float>.Zero
            workers.Ranges(
                result.Length,
                4 * Loops.Grain,
                fun first last -> mix (weights, arrays) (first, last) keep |> ignore
            )

    let copy (workers: Workers) (source: State) (target: State) : unit =
        combine workers [| 1.0 |] [| source |] target target.Arrays.Length

    /// The scaled 2-norm of a state's distance from a combination.
    let distance (workers: Workers) (scales: float[]) (weights: float[]) (states: State[]) (state: State) : float =
        let squared (block: int) (scale: float) : float =
            let arrays, own = states |> Array.map (fun past -> past.Differential[block]), state.Differential[block]
            let piece (first: int) (last: int) : float =
                mix (weights, arrays) (first, last) (fun i value ->
                    let gap = load own i - value
                    gap * gap)
            if scale = 0.0 then
                0.0
            else
                scale * scale * Array.sum (workers.MapRanges(own.Length, 4 * Loops.Grain, piece))
        Array.mapi squared scales |> Array.sum |> sqrt
