namespace Multibat.Core

open System.Diagnostics
open System.Runtime.ExceptionServices
open System.Threading

module private Spin =

    /// Whether a condition comes true within about the time that it takes to put a thread to sleep and wake it.
    let inline briefly ([<InlineIfLambda>] condition: unit -> bool) : bool =
        let deadline = Stopwatch.GetTimestamp() + Stopwatch.Frequency / 4000L
        while not (condition ()) && Stopwatch.GetTimestamp() < deadline do
            Thread.SpinWait 1
        condition ()

/// One parallel loop. Each thread starts on a share of its own, so that loop after loop it meets the data that are
/// in its cache, and then helps with the others'.
[<Sealed>]
type private Loop(count: int, shares: int, body: int -> unit) =
    /// The next item of each share, a cache line apart.
    let next = Array.init (16 * shares) (fun k -> k / 16 * count / shares)

    let mutable joined = 0
    let mutable unfinished = count
    let mutable failure: ExceptionDispatchInfo option = None

    member _.Work(own: int) : unit =
        let mutable finished = 0
        for turn in 0 .. shares - 1 do
            let share = (own + turn) % shares
            let mutable item = Interlocked.Increment(&next[16 * share]) - 1
            while item < (share + 1) * count / shares do
                try
                    body item
                with error ->
                    failure <- Some(ExceptionDispatchInfo.Capture error)
                finished <- finished + 1
                item <- Interlocked.Increment(&next[16 * share]) - 1
        Interlocked.Add(&unfinished, -finished) |> ignore

    /// Works on the next share that no helper has taken.
    member this.Help() : unit =
        this.Work(Interlocked.Increment &joined)

    /// Waits for the items in progress only, never for a helper that has not started.
    member _.Finish() : unit =
        let finished () : bool = Volatile.Read &unfinished = 0
        let mutable spinner = SpinWait()
        if not (Spin.briefly finished) then
            while not (finished ()) do
                spinner.SpinOnce(if spinner.Count < 2000 then -1 else 0)
        failure |> Option.iter _.Throw()

/// The helpers of one team, which come from the thread pool.
[<Sealed>]
type internal Crew() =
    let mutable offered: Loop option = None

    /// The helpers that are queued, at work, or waiting for the next loop.
    let mutable helpers = 0

    /// A helper stays for as long as loops follow each other closely, as most are shorter than its waking would be.
    let help () : unit =
        let last: Loop option ref = ref None
        while Spin.briefly (fun () -> not (obj.ReferenceEquals(Volatile.Read &offered, last.Value))) do
            last.Value <- Volatile.Read &offered
            last.Value |> Option.iter _.Help()
        Interlocked.Decrement &helpers |> ignore

    member _.Run(count: int, threads: int, body: int -> unit) : unit =
        let loop = Loop(count, threads, body)
        Volatile.Write(&offered, Some loop)
        while Volatile.Read &helpers < threads - 1 do
            Interlocked.Increment &helpers |> ignore
            ThreadPool.UnsafeQueueUserWorkItem((fun _ -> help ()), null) |> ignore
        loop.Work 0
        loop.Finish()

/// The threads that a computation may use. Work is cut into pieces that do not depend on their number, and
/// partial results are joined in order, so results are the same at any thread count.
[<Sealed>]
type internal Team private (threads: int, cancellation: CancellationToken, crew: Crew, folded: bool) =

    new(threads: int, cancellation: CancellationToken) = Team(threads, cancellation, Crew(), false)

    static member val Single: Team = Team(1, CancellationToken.None)

    member _.Threads: int = threads

    /// The same threads, for arrays that run through the cell twice, as a lattice's colours do. Each thread takes the
    /// same part of both halves, and so keeps to the part of the cell that is in its cache.
    member _.Folded: Team = Team(threads, cancellation, crew, true)

    /// The same threads, for arrays that run through the cell once.
    member _.Straight: Team = Team(threads, cancellation, crew, false)

    /// One thread of it, for work that is one of several at a time.
    member _.Alone() : Team = Team(1, cancellation)

    /// Raises OperationCanceledException once the caller has cancelled.
    member _.Check() : unit =
        cancellation.ThrowIfCancellationRequested()

    member _.Each(count: int, body: int -> unit) : unit =
        cancellation.ThrowIfCancellationRequested()
        if threads = 1 || count < 2 then
            for item in 0 .. count - 1 do
                body item
        elif folded then
            crew.Run(count, min threads count, (fun item -> body (item / 2 + item % 2 * ((count + 1) / 2))))
        else
            crew.Run(count, min threads count, body)

    member this.Map(count: int, body: int -> 'T) : 'T[] =
        let results = Array.zeroCreate<'T> count
        this.Each(count, (fun item -> results[item] <- body item))
        results

    /// Two pieces of work at once.
    member this.Both(one: unit -> 'T, other: unit -> 'U) : 'T * 'U =
        let first, second = lazy (one ()), lazy (other ())
        this.Each(2, (fun item -> if item = 0 then first.Force() |> ignore else second.Force() |> ignore))
        first.Value, second.Value

    /// Calls `body first last` on pieces of 0 .. length - 1; last is exclusive.
    member this.Ranges(length: int, grain: int, body: int -> int -> unit) : unit =
        this.Each((length + grain - 1) / grain, (fun item -> body (item * grain) (min length ((item + 1) * grain))))

    member this.MapRanges(length: int, grain: int, body: int -> int -> 'T) : 'T[] =
        this.Map((length + grain - 1) / grain, (fun item -> body (item * grain) (min length ((item + 1) * grain))))
