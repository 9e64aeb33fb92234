namespace Multibat.Core

open System.Diagnostics
open System.Runtime.ExceptionServices
open System.Threading

module private Spin =

    /// A wait lasts at most 1 / 200 s, which is a few times what it takes to wake a sleeping core.
    [<Literal>]
    let WaitsPerSecond = 200L

    /// For the first 1 / 10,000 s of a wait the thread keeps its core. After that it yields to any other that is ready.
    [<Literal>]
    let SpinsPerSecond = 10_000L

    /// Spin-waits for a condition, and tells whether it came true in time.
    let inline briefly ([<InlineIfLambda>] condition: unit -> bool) : bool =
        let start = Stopwatch.GetTimestamp()
        let mutable waited = 0L
        while not (condition ()) && waited < Stopwatch.Frequency / WaitsPerSecond do
            if waited < Stopwatch.Frequency / SpinsPerSecond then
                Thread.SpinWait 1
            else
                Thread.Yield() |> ignore
            waited <- Stopwatch.GetTimestamp() - start
        condition ()

/// One parallel loop, with work stealing. Each thread starts on its own share of the items, so that loop after loop it
/// meets the data that are in its cache. It then steals from the far ends of the other shares, where it does not
/// contend with their owners.
[<Sealed>]
type private Loop(count: int, shares: int, body: int -> unit) =
    /// By share: how many of its items have been claimed. The counters lie a cache line apart, to avoid false sharing.
    let claims = Array.zeroCreate<int64>(8 * shares + 8)

    let mutable joined = 0
    let mutable unfinished = count
    let mutable failure: ExceptionDispatchInfo option = None

    /// Claims an item of a share, or returns -1 if none is left. The counter's low 32 bits count the claims from the
    /// front, and its high 32 bits those from the back.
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

    /// Works on the next share that no thread has taken.
    member this.Help() : unit =
        this.Work(Interlocked.Increment &joined)

    member _.Finished: bool = Volatile.Read &unfinished = 0

    /// Raises the exception of an item that failed, if there is one.
    member _.Conclude() : unit = failure |> Option.iter _.Throw()

/// Runs the parallel loops of a `Workers` on background threads from the .NET thread pool. A benchmark overrides `Run`,
/// to time each piece of work.
type internal WorkerPool() =
    /// A caller whose loop is unfinished only yields its core for this many waits. After that it sleeps for 1 ms
    /// between them.
    static let waitsBeforeSleeping = 40

    let mutable offered: Loop option = None

    /// The number of background threads that are queued, at work, or waiting for the next loop.
    let mutable backgroundThreads = 0

    /// Helps with each loop that is offered after `seen`, until `over` holds or none has come for a while.
    let linger (seen: Loop option ref) (over: unit -> bool) : unit =
        while Spin.briefly (fun () -> over () || not (obj.ReferenceEquals(Volatile.Read &offered, seen.Value)))
              && not (over ()) do
            seen.Value <- Volatile.Read &offered
            seen.Value |> Option.iter _.Help()

    /// A background thread stays for as long as loops follow each other closely, as most loops take less time than
    /// waking it would.
    let help () : unit =
        linger (ref None) (fun () -> false)
        Interlocked.Decrement &backgroundThreads |> ignore

    /// Calls `body` for each item on up to `threads` threads. The caller waits only for items in progress, never for a
    /// thread that has not started, and meanwhile works on loops nested in those items.
    abstract Run: count: int * threads: int * body: (int -> unit) -> unit

    default _.Run(count: int, threads: int, body: int -> unit) : unit =
        let loop = Loop(count, threads, body)
        let seen = ref (Some loop)
        Volatile.Write(&offered, seen.Value)
        while Volatile.Read &backgroundThreads < threads - 1 do
            Interlocked.Increment &backgroundThreads |> ignore
            ThreadPool.UnsafeQueueUserWorkItem((fun _ -> help ()), null) |> ignore
        loop.Work 0
        let mutable waits = 0
        while not loop.Finished do
            linger seen (fun () -> loop.Finished)
            waits <- waits + 1
            if not loop.Finished then
                Thread.Sleep(if waits < waitsBeforeSleeping then 0 else 1)
        loop.Conclude()
