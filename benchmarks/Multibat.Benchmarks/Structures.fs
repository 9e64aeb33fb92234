module internal Multibat.Benchmarks.Structures

open Multibat.Api
open Multibat.Core

let generating () : unit =
    let generate (side: int) : float =
        best 3 (fun () -> paperAnode (cube side))
    let analyse (side: int) : float =
        let electrode = paperAnode (cube side)
        best 3 (fun () -> Workflow.analyze Options.defaults electrode)
    let paper = generate 100
    let _, simulating =
        timed (fun () ->
            Workflow.simulate
                Options.defaults
                (Cell.create (paperAnode (cube 100)))
                (Workflow.steps [ "Delithiate at 25 A/m2 for 60 s" ]))
    printfn
        $"Generating the paper's electrode takes %.2f{paper} s, %.1f{100.0 * paper / simulating} %% of simulating \
          60 s at 1C (%.1f{simulating} s)"
    let making, measuring, more = generate 215, analyse 100, analyse 215
    printfn
        $"Ten times the voxels takes %.1f{making / paper} times as long to generate (%.1f{making} s), \
          and %.1f{more / measuring} times to analyse (%.1f{more} s)"

let tortuosity () : unit =
    let electrode =
        Lab.ReadImage(
            data "volumes/taufactor_electrode_256.tiff",
            ImageOptions(Pore = "0", VoxelSizeUm = [| 0.390625 |])
        )
    let path, solve =
        fresh ".npy", (fun () -> Analysis.efficiency everyThread electrode (fun phase -> phase = Phase.Pore))
    Lab.WriteImage(electrode, path)
    let reference, ours = execute "/usr/bin/python3" [ inRepository "benchmarks/tortuosity.py"; path ], best 2 solve
    let theirs, seconds = printed "tortuosity" reference, printed "solver_s" reference
    printfn
        $"Tortuosity at 256³: %.6f{electrode.Fraction Phase.Pore / solve ()} in %.2f{ours} s from the image; \
          BoomerAMG %.6f{theirs} in {seconds} s from its matrix (%.1f{seconds / ours} times)"

/// Twins of the particles of the NMC scan.
let calibration () : unit =
    let scan =
        Lab.ReadImage(
            data "volumes/nmc_nrel_1cal_cbd_bridge.tif",
            ImageOptions(Pore = "0,2", VoxelSizeUm = [| 0.398 |])
        )
    let fit, seconds = timed (fun () -> Lab.Calibrate scan)
    printfn
        $"{fit}\nFitted and compared in %.0f{seconds} \
          s:\n{Cases.TomlText.Of(Cases.ElectrodeSection.Describe fit.Case.Plan.First.Working.Generator)}"

/// The whole process of `analyze` on two public scans.
let analysisMemory () : unit =
    for name, voxels in
        [ "taufactor_electrode_256.tiff", 256.0 ** 3.0
          "nmc_nrel_1cal_cbd_bridge.tif", 251.0 * 301.0 * 301.0 ] do
        let ended =
            execute "dotnet" [ tool; "analyze"; data $"volumes/{name}"; "--pore"; "0"; "--voxel-size-um"; "0.4" ]
        printfn $"{name}: %.1f{ended.Seconds} s, %.1f{ended.PeakBytes / voxels} bytes a voxel"
