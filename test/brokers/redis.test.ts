import { beforeEach } from 'vitest';
import { describeWith } from '../support/binaries.js';
import { startRedis } from '../support/redis.js';
import { describeBrokerContract } from './contract.js';

describeWith('redis-server', 'Redis as a broker', () => {
  let redis;
  beforeEach(async () => void (redis = await startRedis()));

  describeBrokerContract('redis', {
    url: () => redis.url,
    capabilities: {
      results: true,
      idempotency: true,
      history: true,
      binary: false,
      maxBodyBytes: 8 * 2 ** 20,
    },
  });
});
