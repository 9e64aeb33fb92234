// The paper's electrochemical validation (section 3.1): 20 cut-outs of a scan and 20 twins from a fitted generator
// are delithiated, and their salt concentration is compared through the depth.
//     dotnet fsi scripts/twins.fsx SCAN PORE-VALUES VOXEL-SIZE-UM [FITTED-CASE]
// With --small and no scan, a generated image stands in for one.
#load "Common.fsx" "Figures.fsx"

open System
open MathNet.Numerics.Statistics
open Multibat.Api
open Multibat.Core
open Common
open Figures

let options, count = Options.defaults, (if small then 4 else 20)

let scan =
    match arguments with
    | path :: pores :: side :: _ -> Lab.ReadImage(path, ImageOptions(Pore = pores, VoxelSizeUm = [| float side |]))
    | _ when small ->
        Workflow.generate
            options
            { Generator.energyCell with
                Size = { X = 32; Y = 32; Z = 32 }
                ParticleRadius = micrometres 1.5 }
    | _ -> failwith "Give the scan, its pore values and its voxel size in µm."

let fitted =
    if arguments.Length > 3 then
        Case.Load arguments[3]
    else
        Lab.Calibrate(scan).Case
let size: Shape =
    { X = min 64 (scan.Shape.X / 2)
      Y = min 64 (scan.Shape.Y / 2)
      Z = min 80 (scan.Shape.Z / 2) }
let random = Random 1

let cutOut () : Electrode =
    let x, y, z =
        random.Next(scan.Shape.X - size.X), random.Next(scan.Shape.Y - size.Y), random.Next(scan.Shape.Z - size.Z)
    Electrode.init size scan.VoxelSize (fun i j k -> scan[x + i, y + j, z + k])

/// A twin is cut from a larger one, so that it varies from place to place as a cut-out of the scan does.
let twin (seed: int) : Electrode =
    let whole =
        Lab.Generate(fitted.With("electrode.seed", seed).WithSize(size.X * 3 / 2, size.Y * 3 / 2, size.Z * 3 / 2))
    Electrode.init size scan.VoxelSize (fun i j k -> whole[i + size.X / 4, j + size.Y / 4, k + size.Z / 4])

/// The mean salt concentration of each slice, from the separator on. None if the cut-out has no reacting path.
let profile (electrode: Electrode) : float[] option =
    try
        let cell =
            { Cell.create electrode with
                SeparatorThickness = 8.0 * scan.VoxelSize
                FoilThickness = scan.VoxelSize
                CollectorThickness = scan.VoxelSize }
        let run =
            Workflow.simulate
                { options with TimeStep = Some 4.0<s> }
                cell
                [ Protocol.delithiate (Current.Density 25.0<A / m^2>) |> Protocol.lasting 12.0<s> ]
        run.Profiles.Head.Slices[1 .. size.Z]
        |> List.rev
        |> List.map (_.ElectrolyteConcentration >> float)
        |> Array.ofList
        |> Some
    with :? InputException ->
        None

/// For each depth, the 5 % quantile, the mean and the 95 % quantile.
let bands (electrodes: Electrode seq) : (float * float * float) list =
    [ for values in electrodes |> Seq.choose profile |> Seq.take count |> Array.transpose do
          let known = Array.filter Double.IsFinite values
          known.Quantile 0.05, known.Mean(), known.Quantile 0.95 ]

let real, virtually = bands (Seq.init (10 * count) (fun _ -> cutOut ())), bands (Seq.init (10 * count) twin)
let depths = List.init size.Z (fun z -> (float z + 0.5) * float scan.VoxelSize * 1e6)

let series (name: string) (colour: int) (band: (float * float * float) list) : Series list =
    let low, mean, high = List.unzip3 band
    [ { Name = ""
        Mark = Area
        Colour = colour
        Points = List.zip depths low @ List.rev (List.zip depths high) }
      { Name = $"{count} {name}, 5–95 %%"
        Mark = Line
        Colour = colour
        Points = List.zip depths mean } ]

save
    (output "twins" + ".svg")
    ("Distance from the separator (µm)", "Salt concentration (mol/m³)")
    false
    (series "cut-outs" 0 real @ series "twins" 1 virtually)
let inside =
    List.map2 (fun (low, _, high) (_, mean, _) -> if mean >= low && mean <= high then 1.0 else 0.0) real virtually
    |> List.average
let gap = List.map2 (fun (_, a, _) (_, b, _) -> abs (a - b)) real virtually |> List.max
printfn
    $"The twins' mean lies within the cut-outs' band at %.0f{100.0 * inside} %% of the depths; \
      the means differ by at most %.2f{gap} mol/m3."
