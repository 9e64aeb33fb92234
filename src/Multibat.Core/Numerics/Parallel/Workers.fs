namespace Multibat.Core

open System.Threading

/// The threads that a computation may use. Work is cut into pieces that do not depend on their number, and
/// partial results are joined in order, so results are the same at any thread count.
[<Sealed>]
type internal Workers(threads: int, cancellation: CancellationToken, pool: WorkerPool) =

    /// A loop over fewer rows of a sparse matrix runs on one thread: it would be finished before another thread could
    /// join in.
    [<Literal>]
    static let FewestParallelRows = 4096

    let alone = lazy (Workers(1, cancellation))

    new(threads: int, cancellation: CancellationToken) = Workers(threads, cancellation, WorkerPool())

    static member val Single: Workers = Workers(1, CancellationToken.None)

    member _.Threads: int = threads

    /// The same threads, for work that must not stop half way.
    member _.Uninterrupted: Workers = Workers(threads, CancellationToken.None, pool)

    /// A single thread with the same cancellation, for work that is itself one of several parallel tasks.
    member _.Alone() : Workers = Workers(1, cancellation)

    /// The threads that are worth using on so many rows of a sparse matrix.
    member this.For(rows: int) : Workers =
        if rows < FewestParallelRows then alone.Value else this

    /// Raises OperationCanceledException once the caller has cancelled.
    member _.Check() : unit =
        cancellation.ThrowIfCancellationRequested()

    member _.Each(count: int, body: int -> unit) : unit =
        cancellation.ThrowIfCancellationRequested()
        if threads = 1 || count < 2 then
            for item in 0 .. count - 1 do
                body item
        else
            pool.Run(count, min threads count, body)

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
