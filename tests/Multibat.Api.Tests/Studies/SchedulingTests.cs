using System.Reactive.Linq;
using Multibat.Api.Studies;

namespace Multibat.Api.Tests;

/// <summary>How the runs of a study share threads, memory and buffers.</summary>
public static class SchedulingTests
{
    public static void AJobThatFailsCancelsTheOthers()
    {
        using var stop = new CancellationTokenSource();
        using var started = new ManualResetEventSlim();
        var cancelled = false;
        void Work(int job, int threads)
        {
            if (job == 0)
            {
                started.Wait();
                throw new IOException("fatal");
            }

            started.Set();
            cancelled = stop.Token.WaitHandle.WaitOne(TimeSpan.FromMinutes(1));
        }

        Assert.Throws<IOException>(() => JobScheduler.Run([0, 1], 2, 1, (_, _) => 0, Work, stop));
        Assert.True(cancelled);
    }

    public static void AReducedRunIsBudgetedItsFields()
    {
        using var scratch = new Scratch();
        double Need(Case study, string folder)
        {
            using var opened = new Study(study.Plan, scratch[folder], null, OneThread, shared: false, default);
            return opened.Need(opened.Pending(opened.Batches)[0], 1);
        }

        var reduced = Case.Parse(Small + Reducing);
        var voxels = CellModule.shape(Lab.CellOf(reduced).Cell).Count;
        Assert.Equal(0, Need(reduced, "plain"));
        Assert.InRange(
            Need(reduced.WithFieldsAt(TimeSpan.FromSeconds(20)), "fields"),
            40 * voxels,
            Need(Case.Parse(Small), "full")
        );
    }

    public static void TheBufferHoldsTheSourceBack()
    {
        var (sent, lead) = (0, 0);
        var source = Pipeline.FromWork<int>(
            (send, _) =>
                Enumerable
                    .Range(0, 60)
                    .ToList()
                    .ForEach(item =>
                    {
                        send(item);
                        Interlocked.Increment(ref sent);
                    })
        );
        var received = source
            .Bounded(8, _ => 2)
            .Do(item =>
            {
                Thread.Sleep(2);
                lead = Math.Max(lead, Volatile.Read(ref sent) - item);
            })
            .ToList()
            .Wait();
        Assert.Equal(Enumerable.Range(0, 60), received);
        Assert.InRange(lead, 1, 4);
    }

    public static void RunsShareTheThreadsWithinTheMemory()
    {
        List<int> Shares(int jobs, double budget)
        {
            var (shares, running) = (new Collector<int>(), 0);
            JobScheduler.Run(
                [.. Enumerable.Range(0, jobs)],
                4,
                budget,
                (_, _) => 10,
                (_, threads) =>
                {
                    Assert.InRange(Interlocked.Increment(ref running), 1, Math.Max(1, budget / 10));
                    Thread.Sleep(10);
                    shares.Report(threads);
                    Interlocked.Decrement(ref running);
                },
                new()
            );
            return shares;
        }

        Assert.Equal([4, 4, 4], Shares(3, 5));
        Assert.Equal([2, 2], Shares(2, 1000));
        Assert.Equal([2, 2, 2, 2], Shares(6, 25).Order().Take(4));
    }
}
