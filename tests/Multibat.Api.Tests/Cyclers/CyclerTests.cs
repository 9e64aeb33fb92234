using Multibat.Api.Cyclers;

namespace Multibat.Api.Tests;

/// <summary>Cyclers' exports, as they are saved.</summary>
public static class CyclerTests
{
    public static void EachMakersExportIsARestAndADischarge()
    {
        foreach (var name in new[] { "arbin.csv", "biologic.mpt", "maccor.txt", "neware.csv" })
        {
            var study = Runs("power")
                .With("cell.capacity_Ah", 2)
                .WithProtocol(Instruction.Follow(Fault("cyclers/" + name)));
            var run = Solve(study);
            Assert.Equal(180, run["time_s"][^1], 1e-9);
            Assert.Equal(240, 3600 * run["cell_charge_Ah"][^1], 0.03);
            Assert.Contains(name, study.Notes.Single());
        }
    }

    public static void OtherLayoutsGiveTheSameCharge()
    {
        // Each is 36 s at rest, 72 s of discharge at 2 A, and 36 s of charge at 1 A.
        string[] logs =
        [
            "~Resultfile from Basytec Battery Test System\n~Start of Test: 15.01.2026 10:00:00\n~\n"
                + "~Time[h] DataSet DateTime Command U[V] I[A] State\n0 1 15.01.2026 10:00:00 Pause 4 0 0\n"
                + "0.01 2 15.01.2026 10:00:36 Discharge 3.9 -2 1\n0.03 3 15.01.2026 10:01:48 Charge 4.1 1 1\n"
                + "0.04 4 15.01.2026 10:02:24 Charge 4.1 1 2",
            "Test Time / s,Voltage / V,Current / A\n0,4,0\n36,3.9,-2\n108,4.1,1\n144,4.1,1",
            "test_time_second,voltage_volt,current_ampere,unix_time_second\n"
                + "0,4,0,5\n36,3.9,-2,41\n108,4.1,1,113\n144,4.1,1,149",
            "Comment:\tcell 7\t3\t4\nRec#\tTestTime\tAmps\tVolts\tState\n"
                + "1\t  0d 00:00:00.0\t0\t4\tR\n2\t  0d 00:00:36.0\t2\t3.9\tD\n"
                + "3\t  0d 00:01:48.0\t1\t4.1\tC\n4\t  0d 00:02:24.0\t1\t4.1\tC",
            "Data_Point,Test_Time(s),Step_Time(s),Current(A),Voltage(V)\n"
                + "1,0,0,0,4\n2,36,36,0,4\n3,66,30,-2,3.9\n4,108,72,-2,3.9\n"
                + "5,138,30,1,4.1\n6,144,36,1,4.1",
            "Status;Cur(mA);Voltage(mV);Relative Time(h:min:s.ms);Absolute Time\n"
                + "Rest;0;4000;0:00:00.000;2026-01-15 23:59:00\n"
                + "CC_DChg;-2000;3900;0:00:00.000;2026-01-15 23:59:36\n"
                + "CC_Chg;1000;4100;0:00:50.000;2026-01-16 00:00:48\n"
                + "CC_Chg;1000;4100;0:00:36.000;2026-01-16 00:01:24",
            "Time,Current,Voltage\ns,A,V\n0,0,4\n36,2,3.9\n108,-1,4.1\n144,-1,4.1",
        ];
        foreach (var log in logs)
        {
            Assert.True(
                Coulombs(FollowedLog.Of(new("log.txt", log), infersSigns: true).Step) is var charge
                    && Math.Abs(charge - 108) < 1e-9,
                $"{charge}: {log}"
            );
        }
    }

    public static void TheVoltageSettlesTheSignInEditionTwo()
    {
        var study = Runs("follow-cycler-sign");
        Assert.Contains("the file shows the opposite", study.Notes.Single());
        Assert.True(Solve(study)["cell_current_A"][^1] < 0);
        Assert.Contains("negative values discharge, as \"U[V]\" shows", study.WithEdition(2).Notes.Single());
        Assert.Equal(-Coulombs(Lab.StepsOf(study)[0]), Coulombs(Lab.StepsOf(study.WithEdition(2))[0]));
        var stated = study.WithProtocol(
            Instruction.FollowLog("follow-cycler-sign.csv", dischargeIsNegative: true).For(TimeSpan.FromSeconds(90))
        );
        Assert.Equal(90, Solve(Case.Parse(stated.With("cell.capacity_Ah", 3600).ToToml()))["cell_charge_Ah"][^1], 1e-9);
        foreach (var file in Directory.GetFiles(Data("measured"), "*.csv"))
        {
            Assert.True(Coulombs(FollowedLog.Of(new(file, File.ReadAllText(file)), infersSigns: true).Step) > 0, file);
        }
    }

    public static void WhatALogLeavesOpenNamesItsKey()
    {
        const string Two = "t [s],Current 1 [A],Current 2 [A],U [V]\n0,1,2,4\n10,1,2,4";
        Refused(() => _ = new CyclerLog("log.csv", Two), "several columns", "current = ");
        var chosen = new CyclerLog("log.csv", Two, load: "current 2");
        Refused(() => FollowedLog.Of(chosen, infersSigns: true), "discharge = \"negative\"");
        Assert.Equal(20, Coulombs(FollowedLog.Of(chosen, infersSigns: true, 1).Step));
        Refused(() => _ = new CyclerLog("log.csv", "Step Time (s),Current (A)\n0,1\n5,1"), "time = ");
        Refused(() => _ = new CyclerLog("log.csv", Two, time: "Clock"), "no column \"Clock\"", "t [s]");
        Refused(() => Runs("power").Set("protocol.steps=[{follow='a.csv',sign='x'}]").ToToml(), "sign", "discharge");
    }

    private static double Coulombs(ProtocolStep step) =>
        ((Drive.Profile)step.Drive).Item2.Sum(piece => piece.Item1 * piece.Item2.Size);
}
