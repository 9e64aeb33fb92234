/// Small problems from a seed, which between them have every feature. Their values are ones that a case's units hold
/// exactly.
module Multibat.Tests.DrawnProblems

open System
open Multibat.Core

let private pick (random: Random) (choices: 'T list) = choices[random.Next choices.Length]

let private maybe (random: Random) (chance: float) (change: 'T -> 'T) =
    if random.NextDouble() < chance then change else id

let silicon =
    { Materials.defaults.Active with
        MaxConcentration = 100000.0<_>
        Kinetics = Kinetics.Newman
        RateConstant = 1e-6
        Ocv = property "0.3 - 0.3*x" }

let private generator (random: Random) =
    { pick random [ Generator.energyCell; Generator.powerCell ] with
        Size = shape 7 6 (pick random [ 9; 11 ])
        VoxelSize = micrometres 1.0
        SolidFraction = 0.42
        ParticleRadius = micrometres 2.0
        Seed = random.Next 1000 }

let private coating (random: Random) =
    Coating.ofGenerator (generator random)
    |> Coating.withOversampling (pick random [ 1; 2 ])
    |> maybe random 0.3 (Coating.withWholeParticles false)
    |> maybe random 0.2 (Coating.withNarrowNecks 0.5)
    |> maybe random 0.3 (Coating.withPorosity 0.4)

let private scan (random: Random) =
    let voxels = Workflow.generate alone (generator random)
    Electrode.init voxels.Shape voxels.VoxelSize (fun x y z ->
        if voxels[x, y, z] = Phase.Active && x = 3 then
            Phase.Binder
        else
            voxels[x, y, z])
    |> Electrode.withPeriodicSides (random.Next 2 = 0)

let private porous (random: Random) =
    ElectrodeDesign.porous (generator random) 0.4 0.2
    |> maybe random 0.5 (ElectrodeDesign.withThickness (micrometres 10.4))
    |> maybe random 0.5 (ElectrodeDesign.withSurfaceArea 0.75e6<_>)
    |> maybe random 0.5 (ElectrodeDesign.withSolidEfficiency 0.1)

/// A design, and whether it holds silicon.
let private design (random: Random) (mayBlend: bool) =
    let blends = mayBlend && random.Next 3 = 0
    let added =
        if blends then
            ElectrodeDesign.withAdditive "silicon" 0.1 (micrometres 2.0)
        else
            id
    let labelled = if blends then Electrode.withMaterial "silicon" (fun _ y _ -> y > 3) else id
    let plating = ElectrodeDesign.withPlating { Intensity = 0.125e12<_>; Radius = micrometres 1.2; Seed = 3 }
    let drawn =
        match random.Next 7 with
        | 0 -> ElectrodeDesign.ofGenerator (generator random) |> added
        | 1 -> ElectrodeDesign.ofCoating (coating random) |> added
        | 2 -> ElectrodeDesign.ofCoating (coating random |> Coating.withTransportEfficiency 0.05) |> added
        | 3 -> ElectrodeDesign.ofElectrode (labelled (scan random))
        | 4 -> ElectrodeDesign.ofCoating (coating random) |> added |> ElectrodeDesign.homogenised
        | _ -> porous random |> added
    drawn, blends, plating

let private values (pairs: (string * float) list) (problem: Problem) =
    pairs |> List.fold (fun known (key, value) -> Problem.withValue key value known) problem

let private laws (random: Random) =
    maybe random 0.4 (Problem.withFlag "cell.surface_plating" true >> values [ "materials.lithium.reversibility", 0.7 ])
    >> maybe
        random
        0.3
        (Problem.withChoice "materials.sei.model" (pick random [ "reaction-limited"; "solvent-diffusion" ]))
    >> maybe
        random
        0.3
        (values
            [ "cell.area_m2", 0.1
              "thermal.heat_transfer_coefficient", 10.0
              "thermal.cooling_area_m2", 0.004
              "thermal.heat_capacity_J_K", 5.0 ])
    >> maybe random 0.3 (Problem.withProperty "materials.electrolyte.transference_number" (property "0.45 - 1.2e-4*x"))
    >> maybe
        random
        0.3
        (Problem.withProperty
            "materials.electrolyte.conductivity"
            (Property.table [| 999.0; 1001.0 |] [| 0.9; 1.0 |] |> Result.defaultWith failwith))
    >> maybe random 0.3 (values [ "materials.binder.porosity", 0.4; "cell.temperature_K", 283.15 ])
    >> maybe random 0.3 (Problem.withEffectiveConductivity 0.5<_>)
    >> maybe random 0.3 (values [ "cell.separator_um", 5.0; "cell.capacity_Ah", 0.1 ])

let private grid (random: Random) (isResolved: bool) =
    match random.Next 4 with
    | 0 when isResolved -> Problem.withChoice "solver.scheme" "voxel"
    | 1 -> values [ "solver.cell_size_um", 3.0 ]
    | 2 -> Problem.withGridFromPhysics false
    | _ -> id

/// `isFullCell` picks a voltage to hold that lies near the cell's own.
let private protocol (random: Random) (isFullCell: bool) =
    let pulse = Workflow.steps [ "Lithiate at 2C for 4 s"; "Rest for 4 s" ]
    pick
        random
        [ pulse
          List.ofSeq (Protocol.repeat 2 pulse)
          Workflow.steps
              [ "Delithiate at 1C for 5 s"; "Lithiate at 1C until 20 % SOC"; "Lithiate at 3C until 52 % SOC" ]
          Workflow.steps [ "Lithiate at 5C keeping plating overpotential above 20 mV for 10 s" ]
          Workflow.steps [ "Lithiate at 1 W/m2 for 5 s"; $"Hold at {(if isFullCell then 3.75 else 0.12)} V for 5 s" ]
          Workflow.steps [ "Delithiate at 200C for 60 s" ]
          [ Protocol.profile [ for time in 0..4 -> float time * 1.0<s>, Current.CRate(float (time % 2)) ] ] ]

let draw (random: Random) : Problem =
    let working, blends, plating = design random true
    let first = if working.IsPorous then working else maybe random 0.3 plating working
    let counter =
        if random.Next 3 = 0 then
            Some(let own, _, _ = design random false in own)
        else
            None
    let withSilicon =
        Problem.withMaterial "silicon" silicon
        >> maybe random 0.5 (Problem.withSharedConductivity "silicon")
        >> maybe random 0.5 (Problem.withProperty "materials.blend.silicon.delithiation_ocv" (property "0.42 - 0.35*x"))
    let withCounter (own: ElectrodeDesign) =
        Problem.withCounterElectrode own nmc
        >> maybe random 0.5 (Problem.withCounterEffectiveConductivity 0.2<_>)
    Problem.create first
    |> (counter |> Option.fold (fun _ own -> withCounter own) id)
    |> (if blends then withSilicon else id)
    |> pick random [ Problem.withStateOfCharge 0.5; values [ "cell.initial_stoichiometry", 0.5 ] ]
    |> laws random
    |> maybe random 0.15 (Problem.withReaction Generators.coating)
    |> grid random (not (first.IsPorous || counter |> Option.exists _.IsPorous))
    |> Problem.withProtocol (protocol random counter.IsSome)
