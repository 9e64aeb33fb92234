using System.Runtime.ExceptionServices;

namespace Multibat.Api.Studies;

/// <summary>Shares the threads among jobs, within a budget of memory.</summary>
internal static class JobScheduler
{
    /// <summary>
    /// Starts the jobs in order, each on a thread of its own. A job waits until its memory and a thread are free. It
    /// gets all the threads that the budget, or the lack of further jobs, would otherwise leave idle. A job that throws
    /// cancels the others through <paramref name="stop"/>, and its exception is raised.
    /// </summary>
    public static void Run<T>(
        IReadOnlyList<T> jobs,
        int threads,
        double budget,
        Func<T, int, double> need,
        Action<T, int> work,
        CancellationTokenSource stop
    )
    {
        var gate = new object();
        var freeThreads = threads;
        var freeBytes = budget;
        ExceptionDispatchInfo? failure = null;
        void WaitUntil(Func<bool> ready)
        {
            lock (gate)
            {
                while (!ready())
                {
                    Monitor.Wait(gate);
                }
            }
        }

        void Start(T job, int share, double bytes) =>
            Task.Factory.StartNew(
                () =>
                {
                    try
                    {
                        work(job, share);
                    }
                    catch (Exception error)
                    {
                        Interlocked.CompareExchange(ref failure, ExceptionDispatchInfo.Capture(error), null);
                        stop.Cancel();
                    }

                    lock (gate)
                    {
                        freeThreads += share;
                        freeBytes += bytes;
                        Monitor.PulseAll(gate);
                    }
                },
                CancellationToken.None,
                TaskCreationOptions.LongRunning,
                TaskScheduler.Default
            );

        try
        {
            for (var next = 0; next < jobs.Count; next++)
            {
                WaitUntil(() => freeThreads > 0);
                var bytes = need(jobs[next], Volatile.Read(ref freeThreads));
                WaitUntil(() => freeBytes >= bytes || freeThreads == threads);
                failure?.Throw();
                stop.Token.ThrowIfCancellationRequested();
                lock (gate)
                {
                    var together = (int)
                        Math.Clamp(
                            bytes > 0 ? freeBytes / bytes : threads,
                            1,
                            Math.Min(freeThreads, jobs.Count - next)
                        );
                    var share = freeThreads / together;
                    freeThreads -= share;
                    freeBytes -= bytes;
                    Start(jobs[next], share, bytes);
                }
            }
        }
        finally
        {
            WaitUntil(() => freeThreads == threads);
        }

        failure?.Throw();
    }
}
