/// Cells, runs and checks that many tests share.
[<AutoOpen>]
module Multibat.Tests.Support

open System
open Expecto
open FsCheck
open Multibat.Core

/// One thread, as the tests themselves run in parallel.
let alone = { Options.defaults with Threads = 1 }
let fixedSteps dt =
    { alone with TimeStep = Some(dt * 1.0<s>) }
let withFields (times: float list) (using: Options) =
    { using with FieldsAt = times |> List.map ((*) 1.0<s>) }
let internal pair = Workers(2, Threading.CancellationToken.None)
let shape x y z : Shape = { X = x; Y = y; Z = z }
let property text =
    Property.parse text |> Result.defaultWith failwith
let faraday, thermal = 96485.33212, 8.314462618 * 298.15 / 96485.33212

/// A seeded property of a random source.
let holds runs name (check: Random -> unit) =
    let config =
        { FsCheckConfig.defaultConfig with
            maxTest = runs
            replay = Some(20171205UL, 1234567UL, None) }
    testPropertyWithConfig config name (fun (DoNotSize(seed: int)) -> check (Random seed))

let near (tolerance: float) (actual: float<'U>) (expected: float<'U>) what =
    if not (abs (float actual - float expected) <= tolerance) then
        failtest $"%s{what}: {actual} is not within {tolerance} of {expected}"

let close (share: float) actual (expected: float<'U>) what =
    near (share * abs (float expected)) actual expected what

let refuses (words: string list) (work: unit -> 'T) =
    let message =
        try
            work () |> ignore
            failtest "the input was accepted"
        with :? InputException as error ->
            error.Message
    for word in words do
        Expect.stringContains message word "the message"

let randomShape (random: Random) most =
    shape (random.Next(1, most)) (random.Next(1, most)) (random.Next(1, most))

let image size inside =
    Electrode.init size (micrometres 1.0) (fun x y z -> if inside x y z then Phase.Active else Phase.Pore)

let within (centre: float * float * float) (radius: float) (x: int) (y: int) (z: int) =
    let a, b, c = centre
    (float x - a) ** 2.0 + (float y - b) ** 2.0 + (float z - c) ** 2.0 <= radius * radius

let anode size seed =
    Workflow.generate
        alone
        { Generator.energyCell with
            Size = size
            ParticleRadius = micrometres 2.0
            Seed = seed }

let thin electrode =
    { Cell.create electrode with
        SeparatorThickness = 4.0 * electrode.VoxelSize
        FoilThickness = electrode.VoxelSize
        CollectorThickness = electrode.VoxelSize }

let bareCell = thin (anode (shape 14 14 18) 1)

let platedCell =
    thin (
        bareCell.Electrode
        |> Workflow.plate alone { Plating.paper with Intensity = 0.1e12<_>; Radius = micrometres 1.4 }
    )

/// Chen and others 2020.
let nmc =
    { Materials.defaults.Active with
        MaxConcentration = 63104.0<_>
        MinStoichiometry = 0.27
        MaxStoichiometry = 0.91
        Kinetics = Kinetics.Newman
        Diffusivity = property "4e-15"
        Conductivity = property "0.18"
        RateConstant = 3.42e-6
        Ocv =
            property
                "-0.8090*x + 4.4875 - 0.0428*tanh(18.5138*(x-0.5542)) - 17.7326*tanh(15.7890*(x-0.3117)) + \
                 17.5842*tanh(15.9308*(x-0.3120))" }

let varying (cell: Cell) =
    { cell with
        Cell.Materials.Active.Diffusivity = property "8.4e-13*exp(-11.3*x) + 8.2e-15"
        Cell.Materials.Active.Conductivity = property "20 + 100*x"
        Cell.Materials.Electrolyte.Diffusivity = property "8.794e-11*(x/1000)**2 - 3.972e-10*(x/1000) + 4.862e-10"
        Cell.Materials.Electrolyte.Conductivity = property "0.1297*(x/1000)**3 - 2.51*(x/1000)**1.5 + 3.329*(x/1000)"
        Cell.Materials.Separator = { Porosity = 0.47; TransportEfficiency = 0.32 } }

let fullCell =
    { bareCell with
        InitialStoichiometry = 0.1
        Cell.Materials.Active.RateConstant = 1e-4
        Counter =
            Some
                { Electrode = anode (shape 14 14 13) 2
                  Material = nmc
                  InitialStoichiometry = 0.85 } }

/// Random voxels of all phases: closed pores, floating particles, buried lithium and unlinked binder abound.
let rubble seed =
    let random = Random seed
    Electrode.init (shape 9 8 10) (micrometres 0.5) (fun x y _ ->
        match random.NextDouble() with
        | _ when x = 0 && y < 2 -> if y = 0 then Phase.Active else Phase.Pore
        | draw when draw < 0.42 -> Phase.Pore
        | draw when draw < 0.85 -> Phase.Active
        | draw when draw < 0.89 -> Phase.Plated
        | _ -> Phase.Binder)
    |> thin

let porous (cell: Cell) =
    { cell with
        Cell.Materials.Binder = { Porosity = 0.4; TransportEfficiency = 0.1 } }

let wrapped (cell: Cell) =
    { cell with Electrode = Electrode.withPeriodicSides true cell.Electrode }

/// On cut cells of so many voxels.
let cutCells (voxels: float) (model: CellModel) =
    CellModel.withCutCells (Some(voxels * model.Cell.Electrode.VoxelSize)) model

let simulate using cell (steps: string list) =
    Workflow.simulate using cell (Workflow.steps steps)

let completed (run: Run) =
    Expect.equal run.Outcome.Stop Stop.Completed run.Outcome.Reason
    run

/// A value of a run between its steps.
let interpolate (run: Run) (value: Step -> float<'U>) =
    let spline =
        MathNet.Numerics.Interpolate.Linear(
            run.Steps |> List.map (_.Time >> float),
            run.Steps |> List.map (value >> float)
        )
    fun (time: float<s>) -> spline.Interpolate(float time)

let worstVoltageGap (a: Run) (b: Run) =
    List.map2 (fun (x: Step) (y: Step) -> abs (float (x.Voltage - y.Voltage))) a.Steps b.Steps
    |> List.max
