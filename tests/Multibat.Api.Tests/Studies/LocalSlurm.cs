using System.Net;
using System.Net.Sockets;

namespace Multibat.Api.Tests;

/// <summary>A cluster of one node on loopback, whose arrays hold three tasks unless more are asked for.</summary>
internal sealed class LocalSlurm : IDisposable
{
    private readonly List<System.Diagnostics.Process> daemons = [];
    private readonly Dictionary<string, string> environment;

    public LocalSlurm(string parent, int arraySize = 3)
    {
        var (munged, controller, node, root) = (
            Program("munged"),
            Program("slurmctld"),
            Program("slurmd"),
            Path.Combine(parent, "slurm")
        );
        Program("sbatch");
        if (!Environment.IsPrivilegedProcess)
        {
            throw new SkipException("Slurm's daemons need root");
        }

        Array.ForEach(["run", "state", "spool"], name => Directory.CreateDirectory(Path.Combine(root, name)));
        File.WriteAllBytes($"{root}/munge.key", System.Security.Cryptography.RandomNumberGenerator.GetBytes(128));
        File.WriteAllText(
            $"{root}/slurm.conf",
            $"""
            ClusterName=test
            SlurmctldHost={Environment.MachineName}(127.0.0.1)
            SlurmctldPort={FreePort()}
            SlurmdPort={FreePort()}
            CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
            SlurmUser=root
            AuthType=auth/munge
            AuthInfo=socket={root}/run/munge.sock
            StateSaveLocation={root}/state
            SlurmdSpoolDir={root}/spool
            SlurmctldPidFile={root}/run/ctld.pid
            SlurmdPidFile={root}/run/d.pid
            ProctrackType=proctrack/linuxproc
            TaskPlugin=task/none
            JobAcctGatherType=jobacct_gather/none
            MpiDefault=none
            SelectType=select/cons_tres
            SelectTypeParameters=CR_CPU
            SchedulerParameters=sched_interval=1,batch_sched_delay=0
            SlurmdParameters=config_overrides
            ReturnToService=2
            MaxArraySize={arraySize}
            NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=1000
            PartitionName=debug Nodes=localhost Default=YES State=UP

            """
        );
        environment = new() { ["SLURM_CONF"] = $"{root}/slurm.conf" };
        try
        {
            Launch(
                munged,
                [
                    "-F",
                    "--force",
                    $"--key-file={root}/munge.key",
                    $"--socket={root}/run/munge.sock",
                    $"--pid-file={root}/run/munge.pid",
                    $"--seed-file={root}/run/seed",
                    $"--log-file={root}/run/munge.log",
                ]
            );
            Await(() => Path.Exists($"{root}/run/munge.sock"));
            Launch(controller, ["-D", "-i"]);
            Launch(node, ["-D", "-N", "localhost"]);
            Await(() => Run("sinfo", ["--noheader", "--format=%t"]).Output.Trim() == "idle");
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public Exit Run(string program, string[] arguments) => Fixtures.Run(program, arguments, environment);

    public void Drain() => Await(() => Succeeds(Run("squeue", ["--noheader"])).Length == 0);

    public void Dispose() =>
        daemons.ForEach(daemon =>
        {
            daemon.Kill(entireProcessTree: true);
            daemon.WaitForExit(5000);
            daemon.Dispose();
        });

    private static int FreePort()
    {
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        return ((IPEndPoint)listener.LocalEndpoint).Port;
    }

    private static void Await(Func<bool> ready)
    {
        for (var clock = System.Diagnostics.Stopwatch.StartNew(); !ready(); Thread.Sleep(300))
        {
            Assert.True(clock.Elapsed.TotalMinutes < 4, "Slurm did not get there");
        }
    }

    private void Launch(string program, string[] arguments)
    {
        daemons.Add(Start(program, arguments, environment));
        daemons[^1].BeginOutputReadLine();
        daemons[^1].BeginErrorReadLine();
    }
}
