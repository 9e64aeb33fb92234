namespace Multibat.Core

open Multibat.Core.Simd

/// The numbers that step control follows.
[<Struct>]
type internal Reading =
    {
        Time: float
        Voltage: float
        Current: float
        Overpotential: float
        StateOfCharge: float
        Plated: float
        /// As in an observation.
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

    /// Σ_k weights_k arrays_k at one vector. The weights sum to 1; differences keep equal values exactly equal.
    let inline private mixed (weights: float[]) (arrays: float[][]) (index: int) : System.Numerics.Vector<float> =
        let newest = load arrays[0] index
        let mutable sum = newest
        for k in 1 .. weights.Length - 1 do
            sum <- sum + (load arrays[k] index - newest) * weights[k]
        sum

    /// Sets the first `count` arrays of `target` to the combination of the states'.
    let combine (team: Team) (weights: float[]) (states: State[]) (target: State) (count: int) : unit =
        let sources, targets = states |> Array.map _.Arrays, target.Arrays
        for block in 0 .. count - 1 do
            let arrays, result = sources |> Array.map (fun source -> source[block]), targets[block]
            team.Ranges(
                result.Length,
                4 * Loops.Grain,
                fun first last -> over first last (fun i -> store result i (mixed weights arrays i))
            )

    let copy (team: Team) (source: State) (target: State) : unit =
        combine team [| 1.0 |] [| source |] target target.Arrays.Length

    /// The scaled 2-norm of a state's distance from a combination.
    let distance (team: Team) (scales: float[]) (weights: float[]) (states: State[]) (state: State) : float =
        let squared (block: int) (scale: float) : float =
            let arrays, own = states |> Array.map (fun past -> past.Differential[block]), state.Differential[block]
            let piece (first: int) (last: int) : float =
                total first last (fun i ->
                    let gap = load own i - mixed weights arrays i
                    gap * gap)
            if scale = 0.0 then
                0.0
            else
                scale * scale * Array.sum (team.MapRanges(own.Length, 4 * Loops.Grain, piece))
        Array.mapi squared scales |> Array.sum |> sqrt
