namespace Multibat.Core

open System.Numerics
open Multibat.Core.Simd

/// One temperature for the real cell: C dT/dt = Q − h A (T − T_ambient).
type internal Cooling =
    {
        Capacity: float
        /// h A.
        Conductance: float
        Ambient: float
    }

    /// The temperature after an implicit step.
    member this.Step(before: float, dt: float, heat: float) : float =
        before
        + (heat - this.Conductance * (before - this.Ambient)) / (this.Capacity / dt + this.Conductance)

module internal Heat =
    /// A step is solved again if its heat leads to a temperature this many kelvin from the one that it assumed.
    let private temperatureTolerance = 0.02

    /// The most times that a step is solved again.
    let private mostRepeats = 8

    /// The secant method is used only if the residual falls by more than this for each kelvin. Otherwise the next
    /// temperature comes from a fixed-point step.
    let private leastSecantSlope = 0.1

    /// The longest fixed-point step, in kelvin.
    let private longestChange = 20.0

    /// Converts a time step's error in the temperature to volts, the unit of the tolerance.
    [<Literal>]
    let VoltsPerKelvin = 0.01

    /// The array that holds a state's temperature, if that changes.
    let temperatureOf (state: State) : float[] =
        state.Differential[state.Differential.Length - 2]

    /// Solves a step together with its temperature: first at the guess's temperature, then by the secant method until
    /// the heat leads to the assumed one. `attempt` solves at a temperature, and returns the real cell's heat in watts.
    let solve
        (cooling: Cooling)
        (history: State, step: TimeStep, state: State)
        (attempt: float -> float option)
        : bool =
        let least, most = ActiveParameters.temperatures
        let rec from (at: float) (tried: (float * float) list) : bool =
            match (if at < least || at > most then None else attempt at) with
            | None -> false
            | Some heat ->
                let reached = cooling.Step((temperatureOf history).[0], step.Dt, heat)
                let miss = reached - at
                (temperatureOf state).[0] <- reached
                let next =
                    match tried with
                    | (before, missed) :: _ when (missed - miss) / (at - before) > leastSecantSlope ->
                        at + miss * (at - before) / (missed - miss)
                    | _ -> at + System.Math.Clamp(miss, -longestChange, longestChange)
                abs miss < temperatureTolerance || tried.Length < mostRepeats && from next ((at, miss) :: tried)
        from (temperatureOf state).[0] []

    /// None for an isothermal cell.
    let cooling (model: CellModel) : Cooling option =
        let value = Parameters.valueOf model
        if ThermalParameters.isOn model then
            Some
                { Capacity = value ThermalParameters.CapacityKey
                  Conductance = value ThermalParameters.CoolingKey * value ThermalParameters.AreaKey
                  Ambient = value ThermalParameters.AmbientKey }
        else
            None

    /// The power that a patch stores: Σ j (U − T dU/dT) over its connected sites, at the surface concentration. With
    /// hysteresis U is the mean of the two branches, so that the loop's area counts as heat.
    let private stored (workers: Workers) (chemistry: Chemistry) (surface: Interface) (patch: Patch) : float =
        let own, values, weight = chemistry.Materials[patch.Material], surface.Values, surface.Sites.CurrentWeight
        let current, cMax = surface.FromSolid.Current, float own.Material.MaxConcentration
        let piece (from: int) (until: int) : float =
            let first, last = patch.First + from, patch.First + until
            let sum = ref (total first last (fun i -> load weight i * load current i * load values.Ocv i))
            for slope in Option.toList own.Entropic do
                let evaluator, zero, one = Evaluator.Current, Vector<float>.Zero, Vector<float>.One
                for start in first .. Evaluator.Block .. last - 1 do
                    let stop = min last (start + Evaluator.Block)
                    over start stop (fun i ->
                        let x = (load values.Solid i - load values.Depletion i) * (1.0 / cMax)
                        store evaluator.Input (i - start) (Vector.MinNative(Vector.MaxNative(x, zero), one)))
                    slope.Run(evaluator, stop - start)
                    let reversible =
                        total start stop (fun i -> load weight i * load current i * load evaluator.Values (i - start))
                    sum.Value <- sum.Value - chemistry.Temperature * reversible
            for i in first .. (if own.Hysteresis.IsSome then last - 1 else -1) do
                let branches = values.Branches.Value
                sum.Value <- sum.Value - weight[i] * current[i] * branches.Gap[i] * (branches.Share[i] - 0.5)
            sum.Value
        workers.MapRanges(patch.End - patch.First, SiteBlock.Size, piece) |> Array.sum

    /// The heat of a solved state in W/m²: the power that enters the cell, less what its active materials store.
    /// `potential` is that of the first collector.
    let density (workers: Workers) (chemistry: Chemistry) (surface: Interface) (potential: float) : float =
        let active = surface.Sites.Patches |> Array.filter (fun patch -> patch.Surface = Surface.Active)
        surface.CurrentDensity * potential
        - Array.sumBy (stored workers chemistry surface) active / surface.Area
