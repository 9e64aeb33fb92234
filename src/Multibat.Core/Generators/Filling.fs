/// The unresolved binder that gives an electrode's pores the porosity and the transport that its voxels cannot.
module internal Multibat.Core.Filling

open System

/// A transport efficiency may miss its target by this share.
let tolerance = 0.03

/// Bruggeman's law: a porous medium's transport efficiency is its porosity to this power.
let bruggemanExponent = 1.5

/// A target porosity may exceed the voxels' pore fraction by this much before it is out of reach.
let private porosityTolerance = 0.005

/// An unresolved binder is not reported if it leaves at least this fraction of both the pores and their transport.
let private leastUnreported = 0.999

let show (value: float) : string =
    value.ToString("G3", Globalization.CultureInfo.InvariantCulture)

let validate (targets: PoreTargets) : unit =
    targets.Porosity
    |> Option.iter (fun target -> Require.between "electrode.porosity" 0.0 1.0 target.Value)
    targets.TransportEfficiency
    |> Option.iter (fun target -> Require.within "electrode.transport_efficiency" 1e-4 1.0 target.Value)

/// Refuses a binding target that is out of reach, and otherwise says what was made.
let fallShort
    (note: Diagnostic -> unit)
    (key: string)
    (target: Target)
    (found: float)
    (range: string, remedy: string)
    : unit =
    if target.Binding then
        Require.fail key $"of {show target.Value} is out of reach. The reachable range is {range}. {remedy}"
    else
        note
        <| Codes.targetMissed.Say
            $"{key} is {show found}, which is the nearest to the file's {show target.Value}: \
              the reachable range is {range}."

/// The share of a pore fraction that the unresolved binder leaves to the electrolyte.
let openShare (targets: PoreTargets) (pores: float) : float =
    targets.Porosity |> Option.fold (fun _ target -> min 1.0 (target.Value / pores)) 1.0

/// The electrode with the binder that meets the targets. Without a target for transport, Bruggeman's law holds in the
/// binder.
let apply (workers: Workers) (note: Diagnostic -> unit) (targets: PoreTargets) (electrode: Electrode) : Electrode =
    validate targets
    let pores = electrode.Geometry.Fraction Phase.Pore
    if targets <> PoreTargets.None && electrode.Fraction Phase.Binder > 0.0 then
        Require.fail
            (if targets.Porosity.IsSome then
                 "electrode.porosity"
             else
                 "electrode.transport_efficiency")
            "adds an unresolved binder, but the image has one of its own. Set materials.binder instead."
    for target in
        targets.Porosity
        |> Option.filter (fun target -> target.Value > pores + porosityTolerance)
        |> Option.toList do
        fallShort note "electrode.porosity" target pores ($"0 to {show pores}", "Lower it, or the solid fraction.")
    let share = openShare targets pores
    let efficiency, remark =
        match targets.TransportEfficiency with
        | None -> share ** bruggemanExponent, ""
        | Some target ->
            let own = Efficiency.ofPores workers electrode (0.0, 0.0)
            if own < (1.0 - tolerance) * target.Value then
                fallShort
                    note
                    "electrode.transport_efficiency"
                    target
                    own
                    ($"0 to {show own}", "A lower solid fraction, rounder particles or narrow necks reach more.")
            min 1.0 (target.Value / own),
            $", from a transport efficiency of {show own} to {show (min own target.Value)}"
    if share < leastUnreported || efficiency < leastUnreported then
        note
        <| Codes.unresolvedBinder.Say
            $"electrode: an unresolved binder takes {show (100.0 * (1.0 - share))} %% of the pores, and slows \
              transport in them by a factor of {show efficiency}{remark}."
    electrode.With(electrode.Periodic, { Open = share; Efficiency = efficiency })
