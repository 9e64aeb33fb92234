/// What more cores would give, predicted from the time of each piece of work on one.
module internal Multibat.Benchmarks.Census

open System.Collections.Generic
open System.Diagnostics
open Multibat.Core

/// The last stands for cores without end, on which only the serial work is left.
let private cores = [| 2.0; 16.0; 64.0; infinity |]

/// What a loop costs to hand out and to join, in seconds. It is assumed.
let private dispatch = 5e-6

/// Does the pieces one after the other. On some cores a loop would take its share of their sum, but at least as long as
/// its longest piece.
type private Timekeeper() =
    inherit WorkerPool()

    /// By number of cores: the seconds that they would have saved within the present piece.
    let mutable saved = Array.zeroCreate<float> cores.Length

    member _.Saved: float[] = saved

    /// By innermost loop: its pieces, and their seconds.
    member val Loops: List<int * float> = List()

    override this.Run(count: int, _: int, body: int -> unit) : unit =
        let outer, longest, loops = saved, Array.zeroCreate<float> cores.Length, this.Loops.Count
        let mutable work = 0.0
        for item in 0 .. count - 1 do
            saved <- Array.zeroCreate cores.Length
            let start = Stopwatch.GetTimestamp()
            body item
            let seconds = Stopwatch.GetElapsedTime(start).TotalSeconds
            work <- work + seconds
            for k in 0 .. cores.Length - 1 do
                longest[k] <- max longest[k] (seconds - saved[k])
        if this.Loops.Count = loops then
            this.Loops.Add(count, work)
        for k in 0 .. cores.Length - 1 do
            outer[k] <-
                outer[k] + work
                - max (work / cores[k]) longest[k]
                - (if k < cores.Length - 1 then dispatch else 0.0)
        saved <- outer

/// The reference case's 16 steps on a cell of 15 million voxels, from laying it out to its last profile.
let serialShare () : unit =
    let measure (side: int) : Timekeeper * float * (float * float) * int =
        let cell, keeper = CellModel.ofCell (Cell.create (paperAnode { X = side; Y = side; Z = 100 })), Timekeeper()
        let workers, options =
            Workers(64, System.Threading.CancellationToken.None, keeper),
            { Options.defaults with TimeStep = Some 0.5<s> }
        let stages = Full.plan options cell (Workflow.steps [ "Delithiate at 250 A/m2 for 8 s" ])
        let model, setUp = timed (fun () -> FullModel(workers, cell, Layout.create workers cell, None))
        let serial = setUp - Array.last keeper.Saved
        let stepper = Stepper(workers, Rating.ofModel cell, model, stages, options, Listener.Of ignore)
        let _, steps = timed (fun () -> stepper.Run(stepper.Begin(), ignore))
        keeper, setUp + steps, (setUp, serial), (Cell.shape cell.Cell).Count
    measure 40 |> ignore
    let keeper, seconds, (setUp, serial), voxels = measure 318
    let left = keeper.Saved |> Array.map (fun own -> seconds - own)
    printfn
        $"{voxels} voxels: %.1f{seconds} s on one core, of which %.2f{100.0 * Array.last left / seconds} %% is serial"
    printfn
        $"  of the set-up's %.1f{setUp} s, %.1f{100.0 * serial / setUp} %%; \
          of the steps, %.2f{100.0 * (Array.last left - serial) / (seconds - setUp)} %%"
    for least in [ 16; 64; 256 ] do
        let wide = keeper.Loops |> Seq.sumBy (fun (pieces, work) -> if pieces >= least then work else 0.0)
        printfn $"  %.1f{100.0 * wide / seconds} %% lies in loops of at least {least} pieces"
    for k in 0 .. cores.Length - 2 do
        printfn $"  predicted on {cores[k]} cores, if memory keeps up: %.1f{seconds / left[k]} times"
