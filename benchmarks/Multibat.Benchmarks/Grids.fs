/// How the answers of cut cells and coatings depend on the grid, the box and the seed.
module internal Multibat.Benchmarks.Grids

open System
open Multibat.Api
open Multibat.Core

let private onset (results: Results) : float =
    100.0 * (results.RunTable.Column<float> "onset_state_of_charge")[0]

/// The anode with a converged onset, on several grids, and in the voxel scheme.
let fine () : unit =
    let case = "tests/reference/fine/case.toml"
    let voxels, found = runTool case [ "--set"; "solver.scheme=voxel" ]
    printfn $"Voxels of 0.25 µm: onset at %.1f{onset found} %% in %.1f{voxels.Seconds} s"
    for side in [ 4.0; 2.0; 1.7; 1.0; 0.5 ] do
        let runs =
            List.init (if side >= 1.0 then 3 else 1) (fun _ -> runTool case [ "--set"; $"solver.cell_size_um={side}" ])
        let ended, results = (runs |> List.sortBy (fst >> _.Seconds))[runs.Length / 2]
        printfn
            $"Cut cells of {side} µm: onset at %.1f{onset results} %% in %.1f{ended.Seconds} s, of which the run \
              %.1f{wallSeconds results} s; %.1f{voxels.Seconds / ended.Seconds} times faster"

/// Cut-outs of the NMC scan at 2C, on their own voxels and on cells of three.
let scan () : unit =
    let measured = Case.Load(inRepository "tests/reference/measured_nmc.toml").WithToleranceVolts 2e-4
    let larger = measured.Set "electrode.crop={x=[120,180],y=[40,100],z=[130,226]}"
    for name, case in
        [ "small, tight binder", measured
          "larger, tight binder", larger
          "larger, porous binder", larger.Set "materials.binder.porosity=0.5" ] do
        let discharge = case.With("protocol.steps", [| "Lithiate at 2C until 3.5 V" |])
        let on (voxels: float) : Run =
            solve (discharge.WithCutCellMicrometres(0.398 * voxels))
        let own, coarse = on 1.0, on 3.0
        let ending, model = float (List.last own.Steps).Time, Lab.CellOf case
        let gaps =
            [ for k in 1..100 ->
                  let time = ending * float k / 100.0 in 1e3 * (voltageAt coarse time - voltageAt own time) ]
        let last, start = List.last coarse.Steps, model.Cell.InitialStoichiometry * 63104.0
        let stored = float (Cell.capacity model.Cell) * (float last.MeanActiveConcentration - start) / 63104.0
        printfn
            $"{name}: %.1f{sqrt (gaps |> List.averageBy (fun gap -> gap * gap))} mV root mean square and \
              %.1f{gaps |> List.map abs |> List.max} mV at most over %.0f{ending} s; \
              lithium off by %.0e{stored / -float last.TransferredCharge - 1.0}"

let sphere () : unit =
    let offsets = [ 0.0, 0.0, 0.0; 0.5, 0.5, 0.5; 0.13, 0.37, 0.29; 0.8, 0.1, 0.45 ]
    let errors (voxels: int) (cells: int) : float list =
        offsets
        |> List.collect (Multibat.Tests.Sphere.onCutCells Options.defaults voxels cells)
        |> List.map ((*) 100.0)
    for voxels in [ 1; 2; 3; 4; 8 ] do
        let found = errors voxels 5
        printfn $"A radius of 5 cells of {voxels} voxels: %+.1f{List.min found} to %+.1f{List.max found} %%"
    let means = [ 2; 3; 4; 6 ] |> List.map (fun cells -> cells, List.average (errors (24 / cells) cells))
    let order = log (snd means.Head / snd (List.last means)) / log 3.0
    let shown = means |> List.map (fun (cells, mean) -> $"%+.1f{mean} %% at {cells}") |> String.concat ", "
    printfn $"One sphere of 24 voxels, by its radius in cells: {shown}; order %.1f{order}"

let private anode: Case =
    Case.Parse
        """edition = 2
electrode = { size = { x = 48, y = 48, z = 64 }, voxel_size_um = 0.5, particle_radius_um = 4, solid_fraction = 0.62 }
cell = { separator_um = 12, initial_stoichiometry = 0.1 }
materials.active.preset = "graphite"
materials.electrolyte.preset = "carbonate"
materials.separator = { porosity = 0.47, transport_efficiency = 0.32 }
protocol.steps = ["Lithiate at 4C until plating"]
solver.tolerance_V = 1e-3"""

/// Where plating starts over 20 seeds, and a shifted copy of one.
let sides () : unit =
    let atWall (case: Case) (seed: int) : bool =
        let at = (solve (case.With("electrode.seed", seed))).Outcome.Onset.Value.Voxel
        min (min at.X at.Y) (47 - max at.X at.Y) < 2
    for name, case in
        [ "periodic", anode
          "closed", anode.Set("electrode.periodic=false").Set "electrode.whole_particles=false" ] do
        printfn
            $"{name}: {[ 1..20 ] |> List.filter (atWall case) |> List.length} of 20 onsets in the outer cells; \
              chance gives %.1f{20.0 * (1.0 - (44.0 / 48.0) ** 2.0)}"
    let electrode = Lab.Generate anode
    let moved (dx: int, dy: int) : Run =
        Electrode.init electrode.Shape electrode.VoxelSize (fun x y z -> electrode[(x + dx) % 48, (y + dy) % 48, z])
        |> Electrode.withPeriodicSides true
        |> fun copy -> solve (anode.WithElectrode(copy).WithCutCellMicrometres(1.5).WithToleranceVolts 2e-4)
    let own, other = moved (0, 0), moved (9, 21)
    let gap =
        own.Steps
        |> List.map (fun step -> abs (float step.Voltage - voltageAt other (float step.Time)))
        |> List.max
    printfn $"Shifted by 3 and 7 cells: within %.5f{1e3 * gap} mV"

/// The pouch cell's electrodes and Konz's, at the default size and voxels.
let targets () : unit =
    let pouch =
        Case.Default.WithEdition(2).With("materials.bpx", data "bpx/nmc_pouch_cell_BPX.json").Set
            "protocol.steps=['Rest for 1 s']"
    let konz (thickness: float) (porosity: float) (active: float) : Case =
        Case.Parse
            $$"""edition = 2
protocol.steps = ["Rest for 1 s"]
[electrode]
thickness_um = {{thickness}}
solid_fraction = {{active}}
porosity = {{porosity}}
surface_area_per_um = {{0.75 * active}}
transport_efficiency = {{porosity ** 2.2}}"""
    let thin, thick = konz 47.0 0.374 0.5954, konz 70.0 0.354 0.5901
    for name, case in
        [ "Pouch, negative", pouch
          "Pouch, positive", pouch.Set "materials.bpx_electrode=positive"
          "Konz, thin", thin
          "Konz, thick", thick
          "Konz, thin, radius of 4 µm", thin.Set "electrode.particle_radius_um=4"
          "Konz, thick, radius of 4 µm", thick.Set "electrode.particle_radius_um=4" ] do
        let recipe, (electrode, seconds) = case.Plan.First.Working.Coating, timed (fun () -> Lab.Generate case)
        let area = float (Analysis.activeArea everyThread electrode.Geometry) / recipe.SurfaceArea.Value.Value
        // On the finest voxels themselves, where the generator extrapolates.
        let voxels =
            Network.ofLiquid everyThread (Partition.Of(electrode.Geometry.Shape, 1.0)) electrode.Geometry (0.0, 0.0)
        let transport =
            Efficiency.along everyThread voxels * electrode.UnresolvedBinder.Efficiency
            / recipe.Pores.TransportEfficiency.Value.Value
        printfn
            $"{name}: area %+.1f{100.0 * (area - 1.0)} %%, transport %+.1f{100.0 * (transport - 1.0)} %%, \
              with a binder's factor of %.2f{electrode.UnresolvedBinder.Efficiency}, in %.0f{seconds} s"

/// Whether `converge` covers the value on a grid finer than any that it ran, over 20 anodes and rates.
let coverage () : unit =
    let covered (trial: int) : bool list =
        let case =
            anode
                .WithSize(36, 36, 48)
                .With("electrode.seed", trial)
                .With("electrode.solid_fraction", 0.55 + 0.03 * float (trial % 5))
                .With("electrode.anisotropy", 1.0 + float (trial % 2))
                .With("protocol.steps", [| $"Lithiate at {3 + trial % 4}C until -0.02 V" |])
                .WithCutCellMicrometres
                2.0
        let found = Lab.ConvergeAsync(case, fresh "", 1).Result
        let finer =
            Lab.RunAsync(case.With("electrode.oversampling", 2).WithCutCellMicrometres 0.5, fresh "").Result.Folder
            |> Results.Open
        let check (value: Uncertain) : bool =
            let truth = (finer.RunTable.Column<float> value.Name)[0]
            printf $"  {value.Name} %.4g{value.Value} ± %.2g{value.FromGrid}, finer %.4g{truth};"
            abs (truth - value.Value) <= value.FromGrid
        let checks = List.map check [ found.Onset; found.Capacity; found.Values[4] ]
        printfn ""
        checks
    let counts = [ 21..40 ] |> List.map covered |> List.transpose |> List.map (List.filter id >> List.length)
    printfn $"Covered of 20: the onset {counts[0]}, the capacity {counts[1]}, the least overpotential {counts[2]}"
