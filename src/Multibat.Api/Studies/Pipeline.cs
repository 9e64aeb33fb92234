using System.Reactive;
using System.Reactive.Disposables;
using System.Reactive.Linq;
using Multibat.Api.Storage;

namespace Multibat.Api.Studies;

/// <summary>What the solvers hand to the writer. Its weight is its share of the buffer between them.</summary>
internal abstract record Message(int Weight);

internal sealed record FieldsReady(string Path, Snapshot Snapshot) : Message(4);

internal sealed record SegmentReady(string Name, Table[] Tables) : Message(4);

/// <summary>A run's checkpoint, and the rows up to it if readers are to see them.</summary>
internal sealed record CheckpointReady(int Run, Archive Checkpoint, RunRecord? Shown) : Message(4);

/// <summary>The runs of a batch that were done now, with the rows and the catalog of all its runs.</summary>
internal sealed record BatchReady(int FirstRun, IReadOnlyList<RunRecord> Records, Table Runs, Table Catalog)
    : Message(1);

/// <summary>The Rx pipeline from the solvers to Parquet.</summary>
internal static class Pipeline
{
    /// <summary>
    /// The total weight of the messages that may wait for the disk: two sets of fields, or eight batches.
    /// </summary>
    private const int Capacity = 8;

    /// <summary>
    /// Stores the messages in the order of their arrival, and yields each batch once it is committed. If a file cannot
    /// be written at all, the subscription ends, and with it the work of the solvers.
    /// </summary>
    public static IObservable<BatchReady> Store(this IObservable<Message> messages, StudyWriter writer) =>
        messages
            .Bounded(Capacity, message => message.Weight)
            .SelectMany(writer.Store)
            .Concat(Observable.Defer(() => writer.Finish().ToObservable()));

    /// <summary>
    /// Delivers on a thread of its own, as ObserveOn does, but makes the source wait while the items in between
    /// weigh more than the capacity. Rx has no such back-pressure itself.
    /// </summary>
    public static IObservable<T> Bounded<T>(this IObservable<T> source, int capacity, Func<T, int> weigh) =>
        Observable.Create<T>(observer =>
        {
            var gate = new object();
            var held = 0;
            var closed = false;
            void Release(int weight, bool close)
            {
                lock (gate)
                {
                    held -= weight;
                    closed |= close;
                    Monitor.PulseAll(gate);
                }
            }

            void Admit(T item)
            {
                lock (gate)
                {
                    while (held > 0 && held + weigh(item) > capacity && !closed)
                    {
                        Monitor.Wait(gate);
                    }

                    held += weigh(item);
                }
            }

            // Materialised, so that an error queues behind the items before it.
            var subscription = source
                .Do(Admit)
                .Materialize()
                .ObserveOn(System.Reactive.Concurrency.NewThreadScheduler.Default)
                .Subscribe(notice =>
                {
                    notice.Accept(observer);
                    Release(notice.Kind == NotificationKind.OnNext ? weigh(notice.Value) : 0, close: false);
                });
            return new CompositeDisposable(Disposable.Create(() => Release(0, close: true)), subscription);
        });

    /// <summary>Work on a thread of its own as an observable. Ending the subscription cancels it.</summary>
    public static IObservable<T> FromWork<T>(Action<Action<T>, CancellationToken> work) =>
        Observable.Create<T>(
            (observer, unsubscribed) =>
            {
                var serial = Observer.Synchronize(observer);
                return Task.Factory.StartNew(
                    () => work(serial.OnNext, unsubscribed),
                    unsubscribed,
                    TaskCreationOptions.LongRunning,
                    TaskScheduler.Default
                );
            }
        );
}
