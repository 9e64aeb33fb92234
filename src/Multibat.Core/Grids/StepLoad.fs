namespace Multibat.Core

/// How hard a protocol step drives a cell, as far as that is known before it runs.
[<RequireQualifiedAccess>]
type internal StepLoad =
    {
        /// The size of its current, in A/m².
        Density: float
        /// The seconds for which that current lasts without a change.
        Stretch: float
        /// The seconds for which it flows in all, over the rounds of its repeats, but at most until the cell is empty.
        Total: float
        /// Whether it is lowered where lithium would plate.
        IsGuarded: bool
    }

/// What turns a step's demand into a current density.
[<RequireQualifiedAccess>]
type internal CellScale =
    {
        /// The charge that the simulated electrodes hold, in C/m².
        Charge: float
        /// The current density of 1C.
        OneC: float
        /// The area to which amperes, watts and ohms refer.
        RealArea: float
        Volts: float
    }

[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module internal StepLoad =

    /// The C-rate that is assumed where the current is not known before the run.
    let private unknownRate = 3.0

    /// A hold within this many volts of the limit that ended the step before draws no more current than that step.
    let private sameVoltage = 0.02

    /// A power draws its largest current at the voltage that ends it, which counts as at least this many volts.
    let private leastLimit = 0.03

    let private density (scale: CellScale) (demand: Demand) : float =
        match demand with
        | Demand.Current(Current.Density value) -> float value
        | Demand.Current(Current.Total value) -> float value / scale.RealArea
        | Demand.Current(Current.CRate rate) -> rate * scale.OneC
        | Demand.Watts power -> power / scale.RealArea / scale.Volts
        | Demand.WattsPerArea power -> power / scale.Volts
        | Demand.Ohms resistance -> scale.Volts / resistance / scale.RealArea

    /// The steady load that stands for a profile. Its current is the profile's mean, weighted by the charge that
    /// passes. Its stretch is ∫ I² dt over the sum of the squares of the current's jumps.
    let private ofProfile (scale: CellScale) (pieces: (float<s> * Demand)[]) : StepLoad =
        let mutable charge, squares, jumps, last = 0.0, 0.0, 0.0, 0.0
        for span, demand in pieces do
            let current = density scale demand
            charge <- charge + abs current * float span
            squares <- squares + current * current * float span
            jumps <- jumps + (current - last) * (current - last)
            last <- current
        { Density = squares / charge
          Stretch = squares / jumps
          Total = charge * charge / squares
          IsGuarded = false }

    /// The voltages that end a step.
    let private limitsOf (step: ProtocolStep) : float list =
        [ for cutoff in step.Cutoffs do
              match cutoff.Goal with
              | Goal.Voltage limit -> float limit
              | _ -> () ]

    let private endsAt (voltage: float<V>) (step: ProtocolStep) : bool =
        limitsOf step |> List.exists (fun limit -> abs (limit - float voltage) <= sameVoltage)

    let private ofStep (scale: CellScale) (before: ProtocolStep option) (step: ProtocolStep) : StepLoad option =
        let stated = step.Duration |> Option.map float
        let steady (current: float) : StepLoad option =
            let seconds = defaultArg stated infinity
            Some
                { Density = abs current
                  Stretch = seconds
                  Total = seconds
                  IsGuarded = step.Drive.IsGuarded }
        let rounds = step.Parts.Repeats |> List.fold (fun product repeat -> product * float repeat.Rounds) 1.0
        match step.Drive with
        | Constant(_, (Demand.Watts _ | Demand.WattsPerArea _ as power)) ->
            let volts = limitsOf step |> List.fold min scale.Volts |> max leastLimit
            steady (density { scale with Volts = volts } power)
        | Constant(_, demand) -> steady (density scale demand)
        | Guarded(_, current, _) -> steady (density scale (Demand.Current current))
        | Hold voltage when before |> Option.exists (endsAt voltage) -> None
        | Hold _
        | Root _ -> steady (unknownRate * scale.Charge / 3600.0)
        | Profile(_, pieces) ->
            let once = ofProfile scale pieces
            Some { once with Total = defaultArg stated once.Total }
        |> Option.filter (fun load -> load.Density > 0.0 && System.Double.IsFinite load.Density)
        |> Option.map (fun load ->
            let emptying = scale.Charge / load.Density
            { load with
                Stretch = min emptying load.Stretch
                Total = min emptying (rounds * load.Total) })

    /// The distinct loads of those steps of a protocol that draw a current.
    let ofProtocol (scale: CellScale) (protocol: ProtocolStep seq) : StepLoad[] =
        let seen, loads = System.Collections.Generic.HashSet<ProtocolStep>(), ResizeArray<StepLoad>()
        let mutable before = None
        for step in protocol do
            if seen.Add step then
                loads.AddRange(Option.toList (ofStep scale before step))
            before <- Some step
        loads |> Seq.distinct |> Array.ofSeq
