namespace Multibat.Core

open System
open System.Runtime.ExceptionServices
open System.Threading

/// One parallel loop. Whoever runs it takes the next free item until none is left.
[<Sealed>]
type private Loop(count: int, body: int -> unit) =
    let mutable next = -1
    let mutable unfinished = count
    let mutable failure: ExceptionDispatchInfo option = None

    member _.Work() : unit =
        let mutable item = Interlocked.Increment &next
        while item < count do
            try
                body item
            with error ->
                failure <- Some(ExceptionDispatchInfo.Capture error)
            Interlocked.Decrement &unfinished |> ignore
            item <- Interlocked.Increment &next

    /// Waits for the items in progress only, never for a helper that has not started.
    member _.Finish() : unit =
        let mutable spinner = SpinWait()
        while Volatile.Read &unfinished > 0 do
            spinner.SpinOnce(if spinner.Count < 2000 then -1 else 0)
        failure |> Option.iter _.Throw()

    interface IThreadPoolWorkItem with
        member this.Execute() : unit = this.Work()

/// The threads that a computation may use. Work is cut into pieces that do not depend on their number, and
/// partial results are joined in order, so results are the same at any thread count.
[<Sealed>]
type internal Team(threads: int, cancellation: CancellationToken) =

    static member val Single: Team = Team(1, CancellationToken.None)

    /// Raises OperationCanceledException once the caller has cancelled.
    member _.Check() : unit = cancellation.ThrowIfCancellationRequested()

    member _.Each(count: int, body: int -> unit) : unit =
        cancellation.ThrowIfCancellationRequested()
        if threads = 1 || count < 2 then
            for item in 0 .. count - 1 do
                body item
        else
            let loop = Loop(count, body)
            for _ in 2 .. min threads count do
                ThreadPool.UnsafeQueueUserWorkItem(loop, false) |> ignore
            loop.Work()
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

/// Parallel loops over single indices, with the body inlined.
module internal Loops =

    /// Elements in a piece: enough to hide its dispatch, few enough to stay in cache.
    [<Literal>]
    let Grain = 8192

    let inline each (team: Team) (length: int) ([<InlineIfLambda>] body: int -> unit) : unit =
        team.Ranges(
            length,
            Grain,
            fun first last ->
                for index in first .. last - 1 do
                    body index
        )

    let inline sum (team: Team) (length: int) ([<InlineIfLambda>] term: int -> float) : float =
        let piece (first: int) (last: int) : float =
            let mutable total = 0.0
            for index in first .. last - 1 do
                total <- total + term index
            total
        team.MapRanges(length, Grain, piece) |> Array.sum

    /// The largest term, or NaN if any is.
    let inline largest (team: Team) (length: int) ([<InlineIfLambda>] term: int -> float) : float =
        let piece (first: int) (last: int) : float =
            let mutable best = -infinity
            for index in first .. last - 1 do
                let value = term index
                if not (value <= best) then
                    best <- Math.Max(best, value)
            best
        team.MapRanges(length, Grain, piece) |> Array.fold (fun a b -> Math.Max(a, b)) -infinity
