// Polling over ns-3's lr-wpan: the source of ns3-polling-more.csv. README.md says how to run it.
// Arguments: positions ("x,y;x,y;...") parents ("0,0,1,...") polled ("3,4") retries frame-bytes
#include <ns3/core-module.h>
#include <ns3/lr-wpan-module.h>
#include <ns3/mobility-module.h>
#include <ns3/propagation-module.h>
#include <ns3/spectrum-module.h>

#include <algorithm>
#include <iostream>
#include <iterator>
#include <set>
#include <sstream>

using namespace ns3;

const int STEPS = 5000;
const int OVERHEAD = 17; // preamble and header 6, MAC header 9, checksum 2
std::vector<Ptr<LrWpanNetDevice>> devices;
std::vector<int> parents, polled;
std::set<std::pair<int, int>> seen; // node, and message
int retries, frameBytes, answered, delivered, complete, transmissions;
double opened, latency;

std::vector<double> Numbers(std::string text)
{
    std::replace_if(text.begin(), text.end(), [](char c) { return c == ',' || c == ';'; }, ' ');
    std::istringstream words(text);
    return {std::istream_iterator<double>(words), {}};
}

Mac16Address AddressOf(int node)
{
    uint8_t bytes[2] = {0, uint8_t(node + 1)};
    Mac16Address address;
    address.CopyFrom(bytes);
    return address;
}

void Forward(int node, int sensor, bool reply)
{
    int next = reply ? parents[node] : sensor;
    while (!reply && parents[next] != node)
        next = parents[next];
    std::vector<uint8_t> payload(frameBytes - OVERHEAD);
    payload[0] = sensor;
    payload[1] = reply;
    McpsDataRequestParams request;
    request.m_srcAddrMode = request.m_dstAddrMode = SHORT_ADDR;
    request.m_dstPanId = 0;
    request.m_dstAddr = AddressOf(next);
    request.m_txOptions = retries ? TX_OPTION_ACK : TX_OPTION_NONE;
    devices[node]->GetMac()->McpsDataRequest(request, Create<Packet>(payload.data(), payload.size()));
}

void Received(int node, McpsDataIndicationParams, Ptr<Packet> packet)
{
    uint8_t payload[2];
    packet->CopyData(payload, 2);
    if (!seen.insert({node, 2 * payload[0] + payload[1]}).second)
        return;
    if (node != 0)
        return Forward(node, payload[0], payload[1] || payload[0] == node);
    delivered++;
    latency += Simulator::Now().GetSeconds() - opened;
    complete += ++answered == int(polled.size());
}

void Sent(Ptr<const Packet> packet)
{
    transmissions += packet->GetSize() > 5; // an acknowledgement has 5 bytes
}

void OpenStep()
{
    seen.clear();
    answered = 0;
    opened = Simulator::Now().GetSeconds();
    for (int sensor : polled)
        Forward(0, sensor, false);
}

int main(int, char** arguments)
{
    auto places = Numbers(arguments[1]);
    for (double parent : Numbers(arguments[2]))
        parents.push_back(parent);
    for (double sensor : Numbers(arguments[3]))
        polled.push_back(sensor);
    retries = std::stoi(arguments[4]);
    frameBytes = std::stoi(arguments[5]);

    auto loss = CreateObject<LogDistancePropagationLossModel>();
    loss->SetReference(1, 55);
    loss->SetPathLossExponent(2.4);
    auto channel = CreateObject<SingleModelSpectrumChannel>();
    channel->AddPropagationLossModel(loss);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    for (size_t node = 0; node < parents.size(); node++)
    {
        auto device = CreateObject<LrWpanNetDevice>();
        device->SetAddress(AddressOf(node));
        device->SetChannel(channel);
        CreateObject<Node>()->AddDevice(device);
        auto place = CreateObject<ConstantPositionMobilityModel>();
        place->SetPosition({places[2 * node], places[2 * node + 1], 0});
        device->GetPhy()->SetMobility(place);
        device->GetPhy()->TraceConnectWithoutContext("PhyTxBegin", MakeCallback(&Sent));
        device->GetMac()->SetMacMaxFrameRetries(retries);
        device->GetMac()->SetMcpsDataIndicationCallback(MakeBoundCallback(&Received, int(node)));
        devices.push_back(device);
    }
    for (int step = 1; step <= STEPS; step++)
        Simulator::Schedule(Seconds(step), &OpenStep);
    Simulator::Run();
    double polls = STEPS * polled.size();
    std::cout << delivered / polls << "," << double(complete) / STEPS << "," << 1e3 * latency / delivered << ","
              << transmissions / polls << "\n";
}
