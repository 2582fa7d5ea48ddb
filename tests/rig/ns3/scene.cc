// Plays one scene of `talkaround sim bench radio` in ns-3.
//
// Senders stand on a line, and always have a frame for the receiver at its origin. For each sender,
// the program prints how many frames it began to send and how many of them arrived.

#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>
#include <ns3/propagation-module.h>
#include <ns3/wifi-module.h>

#include <cmath>
#include <iostream>
#include <map>
#include <sstream>
#include <string>
#include <vector>

using namespace ns3;

namespace {

// These are the figures of the simulator's model, in sim/src/world/wifi.
constexpr double kPathLossExponent = 3;
constexpr double kEnergyThresholdDb = 32;
constexpr double kNegligibleDb = -13;
constexpr double kOfdmDetectionDb = 2;
constexpr double kDsssDetectionDb = -5;

constexpr double kTransmitDbm = 16;
constexpr double kNoiseFigureDb = 7;
// No IP stack runs, so each packet is padded by the length of the UDP and IPv4 headers.
constexpr uint32_t kUdpAndIpOctets = 28;
constexpr uint16_t kEtherType = 0x0800;

struct Scene {
    uint32_t kbitS = 6000;
    uint32_t octets = 300;
    bool isUnicast = false;
    std::string sendersAt = "50";
    double snrAt100mDb = 0;
    double seconds = 1;
    std::string errorModel = "ns3::NistErrorRateModel";

    bool IsOfdm() const { return kbitS == 6000; }
};

// A sender, which queues another frame whenever it begins one, so that it is never idle.
struct Sender {
    Ptr<WifiNetDevice> device;
    Address to;
    uint32_t octets = 0;
    uint64_t begun = 0;
    uint64_t arrived = 0;

    void Queue() { device->Send(Create<Packet>(octets + kUdpAndIpOctets), to, kEtherType); }

    void OnTransmit(Ptr<const Packet> packet, double) {
        WifiMacHeader header;
        packet->PeekHeader(header);
        if (header.IsData() && !header.IsRetry()) {
            ++begun;
            Simulator::ScheduleNow(&Sender::Queue, this);
        }
    }
};

// ns-3 takes the noise of 20 MHz even for DSSS, whose channel is 22 MHz wide.
double NoiseDbm() {
    const double boltzmann = 1.3803e-23;
    const double hertz = 20e6;
    return 10 * std::log10(boltzmann * 290 * hertz * 1000) + kNoiseFigureDb;
}

// The receiver is the first node.
NodeContainer PlaceNodes(const Scene& scene) {
    NodeContainer nodes;
    std::istringstream metres("0," + scene.sendersAt);
    for (std::string east; std::getline(metres, east, ',');) {
        auto place = CreateObject<ConstantPositionMobilityModel>();
        place->SetPosition(Vector(std::stod(east), 0, 0));
        auto node = CreateObject<Node>();
        node->AggregateObject(place);
        nodes.Add(node);
    }
    return nodes;
}

NetDeviceContainer InstallRadios(const Scene& scene, const NodeContainer& nodes) {
    const double noiseDbm = NoiseDbm();
    const double lossAt1mDb =
        kTransmitDbm - noiseDbm - scene.snrAt100mDb - 10 * kPathLossExponent * std::log10(100);
    YansWifiChannelHelper channel;
    channel.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
    channel.AddPropagationLoss("ns3::LogDistancePropagationLossModel",
                               "Exponent", DoubleValue(kPathLossExponent),
                               "ReferenceLoss", DoubleValue(lossAt1mDb));

    YansWifiPhyHelper phy;
    phy.SetChannel(channel.Create());
    phy.SetErrorRateModel(scene.errorModel);
    phy.Set("TxPowerStart", DoubleValue(kTransmitDbm));
    phy.Set("TxPowerEnd", DoubleValue(kTransmitDbm));
    phy.Set("RxNoiseFigure", DoubleValue(kNoiseFigureDb));
    phy.Set("RxSensitivity", DoubleValue(noiseDbm + kNegligibleDb));
    // The simulator senses a frame whose preamble it missed only by its energy.
    phy.Set("CcaEdThreshold", DoubleValue(noiseDbm + kEnergyThresholdDb));
    phy.Set("CcaSensitivity", DoubleValue(noiseDbm + kEnergyThresholdDb));
    const double detectionDb = scene.IsOfdm() ? kOfdmDetectionDb : kDsssDetectionDb;
    phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel",
                                  "Threshold", DoubleValue(detectionDb),
                                  "MinimumRssi", DoubleValue(noiseDbm + kNegligibleDb));

    // The simulator's queue has no time limit.
    Config::SetDefault("ns3::WifiMacQueue::MaxDelay", TimeValue(Seconds(scene.seconds)));
    const StringValue mode(scene.IsOfdm() ? "OfdmRate6Mbps" : "DsssRate1Mbps");
    WifiHelper wifi;
    wifi.SetStandard(scene.IsOfdm() ? WIFI_STANDARD_80211a : WIFI_STANDARD_80211b);
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager",
                                 "DataMode", mode, "ControlMode", mode, "NonUnicastMode", mode);
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    return wifi.Install(phy, mac, nodes);
}

void Play(const Scene& scene) {
    const NetDeviceContainer devices = InstallRadios(scene, PlaceNodes(scene));
    const Ptr<NetDevice> receiver = devices.Get(0);
    // Addresses are given out in ascending order, so the map keeps the order of the senders.
    std::map<Address, Sender> senders;
    for (uint32_t index = 1; index < devices.GetN(); ++index) {
        Sender& sender = senders[devices.Get(index)->GetAddress()];
        sender.device = DynamicCast<WifiNetDevice>(devices.Get(index));
        sender.to = scene.isUnicast ? receiver->GetAddress() : receiver->GetBroadcast();
        sender.octets = scene.octets;
        sender.device->GetPhy()->TraceConnectWithoutContext(
            "PhyTxBegin", MakeCallback(&Sender::OnTransmit, &sender));
        Simulator::Schedule(MicroSeconds(100 * index), &Sender::Queue, &sender);
    }
    receiver->SetReceiveCallback(NetDevice::ReceiveCallback(
        [&senders](Ptr<NetDevice>, Ptr<const Packet>, uint16_t, const Address& from) {
            ++senders.at(from).arrived;
            return true;
        }));
    Simulator::Stop(Seconds(scene.seconds));
    Simulator::Run();
    for (const auto& [address, sender] : senders) {
        std::cout << sender.begun << ' ' << sender.arrived << '\n';
    }
    Simulator::Destroy();
}

}  // namespace

int main(int argc, char* argv[]) {
    Scene scene;
    CommandLine line;
    line.AddValue("kbit-s", "The rate of all frames, 1000 or 6000", scene.kbitS);
    line.AddValue("octets", "The length of the UDP payload", scene.octets);
    line.AddValue("unicast", "Whether frames are acknowledged and retried", scene.isUnicast);
    line.AddValue("senders-at", "Metres east of the receiver, with commas", scene.sendersAt);
    line.AddValue("snr-at-100m", "The SNR in dB that fixes the path loss", scene.snrAt100mDb);
    line.AddValue("seconds", "The length of the scene", scene.seconds);
    line.AddValue("error-model", "The name of ns-3's model of bit errors", scene.errorModel);
    line.Parse(argc, argv);
    if (scene.kbitS != 1000 && scene.kbitS != 6000) {
        std::cerr << "--kbit-s must be 1000 or 6000\n";
        return 2;
    }
    Play(scene);
}
