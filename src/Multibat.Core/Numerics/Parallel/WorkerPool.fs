namespace Multibat.Core

open System.Diagnostics
open System.Runtime.ExceptionServices
open System.Threading

module private Spin =

    /// Whether a condition comes true within a few times what it takes to wake a sleeping core. After the first
    /// moments, any other thread that is ready goes first.
    let inline briefly ([<InlineIfLambda>] condition: unit -> bool) : bool =
        let start = Stopwatch.GetTimestamp()
        let mutable waited = 0L
        while not (condition ()) && waited < Stopwatch.Frequency / 200L do
            if waited < Stopwatch.Frequency / 10_000L then
                Thread.SpinWait 1
            else
                Thread.Yield() |> ignore
            waited <- Stopwatch.GetTimestamp() - start
        condition ()

/// One parallel loop. Each thread starts on a share of its own, so that loop after loop it meets the data that are
/// in its cache. It then helps with the others' from their far ends, where it does not get in their way.
[<Sealed>]
type private Loop(count: int, shares: int, body: int -> unit) =
    /// By share, and a cache line apart: the claims on its items, by all threads together.
    let claims = Array.zeroCreate<int64>(8 * shares + 8)

    let mutable joined = 0
    let mutable unfinished = count
    let mutable failure: ExceptionDispatchInfo option = None

    /// An item of a share that nobody has, or -1. The low half counts claims from the front, the high from the back.
    let claim (share: int) (front: bool) : int =
        let first, last =
            int (int64 share * int64 count / int64 shares), int (int64 (share + 1) * int64 count / int64 shares)
        let both = Interlocked.Add(&claims[8 * share + 8], (if front then 1L else 1L <<< 32))
        let fromFront, fromBack = int both, int (both >>> 32)
        if fromFront + fromBack > last - first then -1
        elif front then first + fromFront - 1
        else last - fromBack

    member _.Work(own: int) : unit =
        let mutable finished = 0
        for turn in 0 .. shares - 1 do
            let share = (own + turn) % shares
            let mutable item = claim share (turn = 0)
            while item >= 0 do
                try
                    body item
                with error ->
                    failure <- Some(ExceptionDispatchInfo.Capture error)
                finished <- finished + 1
                item <- claim share (turn = 0)
        Interlocked.Add(&unfinished, -finished) |> ignore

    /// Works on the next share that no helper has taken.
    member this.Help() : unit =
        this.Work(Interlocked.Increment &joined)

    member _.Finished: bool = Volatile.Read &unfinished = 0

    /// Raises what an item raised.
    member _.Conclude() : unit = failure |> Option.iter _.Throw()

/// The helpers of one workers, which come from the thread pool. A benchmark replaces them, to time each piece of work.
type internal WorkerPool() =
    let mutable offered: Loop option = None

    /// The helpers that are queued, at work, or waiting for the next loop.
    let mutable helpers = 0

    /// Helps with each loop that is offered after `seen`, until `over` holds or none has come for a while.
    let linger (seen: Loop option ref) (over: unit -> bool) : unit =
        while Spin.briefly (fun () -> over () || not (obj.ReferenceEquals(Volatile.Read &offered, seen.Value)))
              && not (over ()) do
            seen.Value <- Volatile.Read &offered
            seen.Value |> Option.iter _.Help()

    /// A helper stays for as long as loops follow each other closely, as most are shorter than its waking would be.
    let help () : unit =
        linger (ref None) (fun () -> false)
        Interlocked.Decrement &helpers |> ignore

    /// It waits for the items in progress only, never for a helper that has not started, and meanwhile helps with
    /// the loops inside those items.
    abstract Run: count: int * threads: int * body: (int -> unit) -> unit

    default _.Run(count: int, threads: int, body: int -> unit) : unit =
        let loop = Loop(count, threads, body)
        let seen = ref (Some loop)
        Volatile.Write(&offered, seen.Value)
        while Volatile.Read &helpers < threads - 1 do
            Interlocked.Increment &helpers |> ignore
            ThreadPool.UnsafeQueueUserWorkItem((fun _ -> help ()), null) |> ignore
        loop.Work 0
        let mutable waits = 0
        while not loop.Finished do
            linger seen (fun () -> loop.Finished)
            waits <- waits + 1
            if not loop.Finished then
                Thread.Sleep(if waits < 40 then 0 else 1)
        loop.Conclude()
