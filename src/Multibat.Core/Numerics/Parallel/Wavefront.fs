/// Several sweeps over a row of pieces, in one pass over memory and with no thread waiting between them.
module internal Multibat.Core.Wavefront

open System.Threading

/// Calls each stage on each piece, but only when the stage before is done with that piece and the two beside it.
/// The thread that completes those three goes on with it at once, while their data are in its cache.
let run (workers: Workers) (pieces: int) (stages: (int -> unit)[]) : unit =
    let completed = Array.zeroCreate<int>(pieces * stages.Length)
    let rec work (stage: int) (piece: int) : unit =
        stages[stage] piece
        if stage + 1 < stages.Length then
            for next in max 0 (piece - 1) .. min (pieces - 1) (piece + 1) do
                let needed = min (pieces - 1) (next + 1) - max 0 (next - 1) + 1
                if Interlocked.Increment(&completed[next * stages.Length + stage]) = needed then
                    work (stage + 1) next
    workers.Each(pieces, work 0)
