namespace Multibat.Core

open System.Runtime.ExceptionServices
open System.Threading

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

    /// Waits for the items in progress only, never for a helper that has not started.
    member _.Finish() : unit =
        let mutable spinner = SpinWait()
        while Volatile.Read &unfinished > 0 do
            spinner.SpinOnce(if spinner.Count < 2000 then -1 else 0)
        failure |> Option.iter _.Throw()

    interface IThreadPoolWorkItem with
        member this.Execute() : unit =
            this.Work(Interlocked.Increment &joined)

/// The threads that a computation may use. Work is cut into pieces that do not depend on their number, and
/// partial results are joined in order, so results are the same at any thread count.
[<Sealed>]
type internal Team(threads: int, cancellation: CancellationToken) =

    static member val Single: Team = Team(1, CancellationToken.None)

    member _.Threads: int = threads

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
        else
            let loop = Loop(count, min threads count, body)
            for _ in 2 .. min threads count do
                ThreadPool.UnsafeQueueUserWorkItem(loop, false) |> ignore
            loop.Work 0
            loop.Finish()

    member this.Map(count: int, body: int -> 'T) : 'T[] =
        let results = Array.zeroCreate<'T> count
        this.Each(count, (fun item -> results[item] <- body item))
        results

    /// Calls `body first last` on pieces of 0 .. length - 1; last is exclusive.
    member this.Ranges(length: int, grain: int, body: int -> int -> unit) : unit =
        this.Each((length + grain - 1) / grain, (fun item -> body (item * grain) (min length ((item + 1) * grain))))

    member this.MapRanges(length: int, grain: int, body: int -> int -> 'T) : 'T[] =
        this.Map((length + grain - 1) / grain, (fun item -> body (item * grain) (min length ((item + 1) * grain))))
