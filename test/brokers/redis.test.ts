import { describeWith } from '../support/binaries.js';
import { useRedis } from '../support/redis-broker.js';
import { describeBrokerContract } from './contract.js';

describeWith('redis-server', 'Redis as a broker', () => {
  describeBrokerContract('redis', {
    url: useRedis(),
    capabilities: { results: true, idempotency: true, history: true, binary: false, maxBodyBytes: 8 * 2 ** 20 },
  });
});
